"""What a run keeps to show its clusters: some of their members, and keywords."""
