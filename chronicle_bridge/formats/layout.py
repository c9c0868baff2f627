"""The names under which the drivers still import the story's layout."""

from chronicle_bridge.model.layouts.choice import has_more_states
from chronicle_bridge.model.layouts.story import StoryLayout as Layout

__all__ = ["Layout", "has_more_states"]
