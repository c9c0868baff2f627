"""Stage 2: the story, a regular language held as a minimal DFA."""
