"""Local alignment of proteins, and an indexed search for relatives by sequence or profile."""
