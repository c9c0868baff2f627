"""Models that are given as tables, in a `.pomdp` or POMDPX file."""
