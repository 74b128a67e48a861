"""Homology searches: the built-in one, and BLAST, DIAMOND and MMseqs2."""
