"""Any distance, with or without k: Louvain communities of the landmarks' anchor graph."""
