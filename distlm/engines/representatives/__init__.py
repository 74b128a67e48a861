"""A greedy cover at a threshold: each landmark represents the records within it."""
