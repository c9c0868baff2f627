"""The one interface that every later stage sees, and the kinds of model behind it."""
