"""The anytime solver with proven bounds. `docs/bounds.md` says why they hold."""
