"""Compare a run with known classes."""
