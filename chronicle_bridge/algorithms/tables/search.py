"""Grows a graph of beliefs where good policies go, and improves both bounds on it, round after round."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from chronicle_bridge.algorithms.tables import first_bounds
from chronicle_bridge.algorithms.tables.beliefs import Beliefs
from chronicle_bridge.algorithms.tables.ceiling import Ceiling
from chronicle_bridge.algorithms.tables.floor import Floor
from chronicle_bridge.algorithms.tables.walks import walk
from chronicle_bridge.algorithms.tables.work import Work
from chronicle_bridge.base.arrays import Floats, Ints, groups
from chronicle_bridge.model.interface import normalised
from chronicle_bridge.model.tables.model import TableModel
from chronicle_bridge.model.tables.seeing import noise

_MOST_HIDDEN, _MOST_FIRST_STEPS = 50_000, 2000
_MOST_CORNER_LINKS, _MOST_CORNERS = 20_000, 100
_MOST_CELLS, _MOST_WALKED_CELLS = 20_000_000, 8_000_000
_GROWTH, _GROWING_UNTIL = 0.6, 0.6
"""A round adds this share of nodes, until this share of the effort is spent."""
_SWEEPS = 4
_SHORT = 1e7
"""The work allowed for a small task."""


def start_of(model: TableModel) -> tuple[Ints, Floats, Floats]:
    """List the known states in which an episode may be under way at the start, with its belief and its chance."""
    start = model.tables.start.reshape(model.goal.shape) * ~model.goal
    known = np.flatnonzero(start.any(axis=1))
    return known, *normalised(start[known])


def can_search(model: TableModel) -> bool:
    return model.size <= _MOST_HIDDEN and 0 < len(start_of(model)[0]) * model.action_count <= _MOST_FIRST_STEPS


class Search:
    """It is proven that the optimal cost is at least `lower`, and with a discount, at most `upper`."""

    def __init__(self, model: TableModel, informed: Floats, work: Work, allowance: float) -> None:
        """The first plans may take an `allowance` of work."""
        self.model, self.work, self.generator = model, work, np.random.default_rng(0)
        self.graph = graph = Beliefs(model, work)
        self.floor = Floor(graph, informed)
        self.ceiling = Ceiling(graph, first_bounds.blind_costs(model, work, allowance))
        self.scale = first_bounds.value_scale(model)
        known, beliefs, self.chances = start_of(model)
        self.starts = self._points(known, beliefs)
        self._expand(np.append(self.starts, self._corners()))

    @property
    def lower(self) -> float:
        return float(self.chances @ self.floor.values[self.starts]) - self.floor.noise

    @property
    def upper(self) -> float | None:
        margin = noise(self.ceiling.first) + noise(self.ceiling.vectors)
        return self._planned + margin * self.model.time_scale if self.model.discount < 1 else None

    @property
    def gap(self) -> float:
        return self._planned - self.lower

    @property
    def _planned(self) -> float:
        return float(self.chances @ self.ceiling.values[self.starts])

    def rounds(self, progress: Callable[[], float], share: float) -> Iterator[None]:
        """Yield after each round, until `progress` nears 1, the gap is that `share` of the bounds, or nothing helps."""
        stride = 0.0
        while progress() + stride < 1 and self.gap > max(share * abs(self.lower), 1e-8 * self.scale):
            before = len(self.graph), self.gap
            if progress() < _GROWING_UNTIL and self.graph.cells < _MOST_CELLS:
                self._grow(progress())
            least_gain = max(4 * self.floor.noise, 1e-3 * min(self.gap, self.scale) / self.graph.horizon)
            started, gains = self.work.spent, 0
            while gains < _SWEEPS and (now := progress()) + stride < 1 and self.ceiling.improve(least_gain):
                gains, stride = gains + 1, progress() - now
            self.floor.improve(least_gain, max(_SHORT, 0.2 * (self.work.spent - started)))
            yield
            if not gains and len(self.graph) == before[0] and self.gap > before[1] - least_gain and progress() > 0.1:
                return

    def _grow(self, progress: float) -> None:
        graph, model = self.graph, self.model
        count = max(min(100, 20 + model.graph.count // 10), int(_GROWTH * len(graph)))
        room = min(_MOST_CELLS / graph.cells - 1, 1 / max(progress, 1e-3))
        count = max(1, min(count, int(0.75 * room * len(graph))))
        length = int(min(3 * graph.horizon, 200, _MOST_WALKED_CELLS / 12 / model.size))
        walkers = max(12, min(5 * count, _MOST_WALKED_CELLS // model.size) // length)
        met = self._points(
            *walk(model, self.ceiling.plan(), self.floor.informed, walkers, length, self.generator, self.work)
        )
        self._expand(np.append(met[~np.isin(met, graph.points)][:count], self._hopeful(count // 3)))

    def _hopeful(self, count: int) -> Ints:
        """List the points beyond the nodes that do most to keep the bounds apart."""
        visits = self.floor.visits(self.starts, self.chances, _SHORT)
        worth = visits * (self.ceiling.values - self.floor.values)[: len(visits)]
        worth[self.graph.points] = 0
        best = np.argsort(-worth, kind="stable")[:count]
        return best[worth[best] > 0]

    def _corners(self) -> Ints:
        """In a small model, the bound between the nodes gains much from a node for each state."""
        model = self.model
        steps = model.known_count * model.action_count
        if max(model.size, steps) > _MOST_CORNERS or steps * model.size * model.reading_count > _MOST_CORNER_LINKS:
            return self.starts[:0]
        known, states = np.nonzero(~model.goal & model.sure)
        return self._points(known, np.eye(model.size)[states])

    def _points(self, known: Ints, beliefs: Floats) -> Ints:
        points = np.empty(len(known), dtype=np.int64)
        for own, places in groups(known):
            points[places] = self.graph.add_points(own, beliefs[places], np.arange(self.model.size))
        return points

    def _expand(self, points: Ints) -> None:
        self.graph.expand(points)
        self.floor.refresh()
        self.ceiling.refresh()
