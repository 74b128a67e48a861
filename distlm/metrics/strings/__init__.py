"""Metrics for nucleotide sequences and for text."""
