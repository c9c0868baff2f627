"""The public functions. `chronicle_bridge` lists them, and imports each on first use."""
