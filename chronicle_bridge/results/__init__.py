"""Episodes become rows, statistics and tables."""
