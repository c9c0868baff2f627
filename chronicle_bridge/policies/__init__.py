"""Stage 6: plans become policies that act, and can be saved."""
