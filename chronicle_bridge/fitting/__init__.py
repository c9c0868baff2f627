"""A world from logs: read them, count their moves, and say how far the counts can be trusted."""
