"""Find and align the sequences that share a high identity with a query."""
