"""Representatives within a threshold: select until every point is covered."""
