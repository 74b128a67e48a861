"""A radius with a recall: points are filed under their nearest cells, and meet only there."""
