"""Models with their states listed and numbered, as exports and matrices need them."""
