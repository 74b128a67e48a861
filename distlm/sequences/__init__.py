"""Alphabets, word indexes, alignment and profiles. Nothing here knows of clustering."""
