"""Names of every length and script keep their identity, in whichever block they stand."""

import numpy as np
from hypothesis import example, given, strategies as st

from chronicle_bridge.problem_file.short_names import NameKeys

NAMES = st.text("ab \0é", max_size=3) | st.text("ab", min_size=7, max_size=10)


@given(st.lists(st.lists(NAMES, max_size=8), min_size=1, max_size=4).filter(any))
@example([["abababab", "ababababa", "a", "a\0"], ["a", "abababab"], ["é", " a "]])
def test_names_come_back_as_they_were(blocks):
    keys = NameKeys()
    names, places = keys.numbered(np.concatenate([keys.of(block) for block in blocks]))
    assert [names[place] for place in places] == [name.strip() for block in blocks for name in block]
    assert len(set(names)) == len(names)
