"""Robots: their places and options, what they can do together, and what their simultaneous clips tell."""
