"""The limits on a model file. `docs/models.md` lists them, and a test keeps the two equal."""

from chronicle_bridge.base.limits import Limit

BYTES = Limit(128_000_000, "bytes in a model file, once unpacked")
VALUES = Limit(2_000_000, "states, actions or observations")
VARIABLES = Limit(60, "variables")
ROWS = Limit(10_000_000, "rows in a table, such as states times actions")
CHANCES = Limit(30_000_000, "nonzero probabilities in a table")
LOOKUPS = Limit(400_000_000, "look-ups in a table")
LARGEST_VALUE = 1e18
"""Larger rewards would be mistaken for the infinite cost of a dead end."""
