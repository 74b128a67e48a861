"""Find the input files, and cut them into shares for the shards."""
