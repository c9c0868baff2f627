"""Plans become policies that act, and can be saved."""
