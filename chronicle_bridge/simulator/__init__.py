"""Stage 7: the one simulator in which every policy is judged."""
