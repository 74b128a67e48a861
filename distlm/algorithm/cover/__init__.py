"""Families of sequences: select landmarks until all are covered, and group them by their hits."""
