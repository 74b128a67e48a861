"""Interpret decoded columns: which hold the points and the ids, and in what form."""
