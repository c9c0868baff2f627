"""Chooses mixtures again for the successors of all nodes and actions, whether or not simulated episodes reach them.

A node whose successors have old mixtures has low values. No mixture then uses it, so no episode visits it, and point
selection alone would never improve it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled.point_selection import PointSelection
from chronicle_bridge.base.arrays import added, greatest

_RENEWED_SHARE, _LEAST_RENEWED = 0.3, 100
_BASE_VISITS = 0.3
"""Every node counts as visited this much more often, as a share of the mean."""


class MixtureRenewal:
    """A method that tightens the lower bound without adding nodes."""

    share = 0.1

    def __init__(self, selection: PointSelection) -> None:
        self.selection, self.bound = selection, selection.bound

    def turns(self) -> Iterator[None]:
        while True:
            self._renew()
            self.selection.solve()
            yield

    def _renew(self) -> None:
        """Take the points with the greatest product of their mixture's age and the flow from their parents."""
        selection, bound, count = self.selection, self.bound, len(self.bound.points)
        visits = np.pad(selection.visits, (0, len(bound.order) - len(selection.visits)))
        visits += _BASE_VISITS * max(visits.mean(), 1e-9)
        rows, heads, chances = bound.points.successors(np.arange(len(bound.order)))
        flows = added(heads, chances * visits[rows // bound.sparse.action_count], count)
        mixed_at = bound.store.mixed_at[:count]
        points = np.flatnonzero((bound.node_of(np.arange(count)) < 0) & ((mixed_at > 0) | selection.has_room))
        ages = (len(bound.order) + 1 - mixed_at[points]) * selection.generator.uniform(0.5, 1, len(points))
        bound.sparse.charge(50 * count)
        selection.mix(points[greatest(ages * flows[points], _LEAST_RENEWED + int(_RENEWED_SHARE * len(points)))])
