"""Domains: the stretches that recur within whole proteins, and their families."""
