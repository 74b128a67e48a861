"""The dense engine, which keeps the distance from every landmark to every point."""
