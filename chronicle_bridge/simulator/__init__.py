"""The one simulator in which every policy is judged."""
