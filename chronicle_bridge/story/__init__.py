"""The story, a regular language held as a minimal DFA."""
