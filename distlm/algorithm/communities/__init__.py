"""Communities of the landmark graph: how the method `auto` groups landmarks, for distances."""
