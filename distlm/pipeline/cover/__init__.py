"""The engine for sequence families, which keeps only hits."""
