"""The sparse engine, which keeps only the nearest landmarks of each point."""
