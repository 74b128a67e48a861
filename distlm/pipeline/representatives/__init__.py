"""The engine that picks representatives within a threshold."""
