"""The text of a problem file becomes a tree of values that know their lines."""
