"""Stage 8: episodes become rows, statistics and tables."""
