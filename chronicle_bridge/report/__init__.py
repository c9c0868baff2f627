"""Stage 9: results become figures and a page."""
