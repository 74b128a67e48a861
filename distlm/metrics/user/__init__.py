"""Distances that the user supplies, as code or as a matrix."""
