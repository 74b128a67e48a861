"""The ways to cluster. Each is one folder, and `base` says what they all promise."""
