"""Protein families: a greedy cover by profile searches, and Markov clustering of its landmarks."""
