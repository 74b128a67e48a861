"""What a finished run is turned into: the HTML page, its plots, and text exports."""
