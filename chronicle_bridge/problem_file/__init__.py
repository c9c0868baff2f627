"""Stage 1: the text of a problem file becomes a tree of values that know their lines."""
