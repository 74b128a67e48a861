"""Metrics for dense, sparse and bit vectors."""
