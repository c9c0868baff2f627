"""The upper bound on cost: the alpha vectors of conditional plans, which also form a finite-state controller.

Every vector is at or above the cost of some policy, in all states at once. So a vector is only ever replaced whole.
"""

from __future__ import annotations

from itertools import islice

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled import anderson
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels import backups
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import Beliefs, Pages, Plans
from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import SparseModel, with_room
from chronicle_bridge.base.arrays import Array, Floats, Ints, groups
from chronicle_bridge.model.plans import VectorPlan, undominated

MOST_BYTES = 150_000_000
"""No more plans are added once their vectors take this much. Their copies and witnesses take about twice as much."""
_ROUNDING = 2.0**-42
_LEAST_SWEEPS, _MOST_SWEEPS, _MOST_EXTRAPOLATIONS = 2, 10, 30
_OCCUPANCY_SWEEPS, _NEGLIGIBLE_ARRIVALS = 6, 0.05


class PlanSet:
    """The first `blind_count` plans repeat one action, and never change. `scale` is the size of values that matter."""

    def __init__(self, sparse: SparseModel, blind: Floats, scale: float) -> None:
        self.sparse, self.scale, size, observed_count = sparse, scale, sparse.size, blind.shape[1]
        self.blind_count = count = len(blind) * observed_count
        actions, observed = np.divmod(np.arange(count), observed_count)
        following = _following(sparse)
        self.plans = Plans(
            vectors=blind.reshape(count, size).copy(),
            witnesses=np.zeros((count, size), np.float32),
            observed=observed,
            actions=actions,
            children=np.zeros((count, following.shape[2], sparse.dynamics.observation_count), np.int32),
            following=following,
            defaults=blind.sum(axis=2).argmin(axis=0) * observed_count + np.arange(observed_count),
        )
        width, none = 128 if observed_count <= 4 else 32, np.zeros(0, np.int64)
        cells, lanes, origin = (
            np.zeros((0, size, width), np.float32),
            none.reshape(0, width),
            sparse.informed.min(axis=1),
        )
        newest, counts = np.full(observed_count, -1), np.array([count, 0])
        self.pages = Pages(cells, lanes, newest, none, np.full(count, -1), origin, float(scale), counts)
        self._make_room(0, observed_count * (1 + len(blind) // width))
        backups.file_plans(0, count, self.plans, self.pages)
        self._blind_pages = int(counts[1]), newest.copy()
        self._largest = float(max(np.abs(blind).max(), np.abs(origin).max(), np.abs(sparse.dynamics.costs).max()))
        sparse.charge(10 * blind.size)

    def __len__(self) -> int:
        return int(self.pages.counts[0])

    @property
    def has_room(self) -> bool:
        return (len(self) - self.blind_count) * (8 * self.sparse.size + self.plans.children[0].nbytes) < MOST_BYTES

    @property
    def margin(self) -> float:
        """The most that one backup can owe to rounding."""
        return _ROUNDING * max(1, self.sparse.size / 1000) * self._largest

    def start_cost(self) -> float:
        chances = self.sparse.start_chances
        return float(chances @ self.costs_at(np.arange(len(chances)), self.sparse.starts))

    def costs_at(self, points: Ints, beliefs: Beliefs) -> Floats:
        costs = np.zeros(len(points))
        backups.costs_at(points, beliefs, self.plans.vectors, self.pages, self.sparse.branches.work, costs)
        return costs

    def vector_plan(self) -> VectorPlan:
        """Give every plan's vector. The blind ones are needed too, since other plans go on with them."""
        plans, members = self.plans, {}
        for observed, rows in groups(plans.observed[: len(self)]):
            blind = rows[rows < self.blind_count]
            members[observed] = np.append(rows[rows >= self.blind_count], blind[undominated(plans.vectors[blind])])
        return VectorPlan(
            {observed: plans.vectors[rows] for observed, rows in members.items()},
            {observed: plans.actions[rows] for observed, rows in members.items()},
        )

    def back_up(self, beliefs: Beliefs, slots: Ints, least_gain: float) -> Ints:
        """Back up some beliefs, last first, and give the best plan at each. `slots` has the plan to improve, or -1."""
        sparse, best, count = self.sparse, slots.copy(), len(slots)
        self._make_room(count, min(count, len(self.pages.newest) + count // self.pages.lanes.shape[1]))
        backups.back_up(beliefs, best, least_gain, self.plans, self.pages, sparse.dynamics, sparse.branches)
        sparse.charge()
        return best

    def witnesses(self, numbers: Ints) -> Beliefs:
        witnesses = self.plans.witnesses[numbers]
        rows, hidden = np.nonzero(witnesses)
        states = (self.plans.observed[numbers][rows] * self.sparse.size + hidden).astype(np.int32)
        self.sparse.charge(3 * witnesses.size + 15 * len(rows))
        return Beliefs(
            np.searchsorted(rows, np.arange(len(numbers) + 1)), states, witnesses[rows, hidden].astype(float)
        )

    def occupancy(self) -> Floats:
        """Estimate the controller's occupancy measure from the start, as `[plan, hidden]`, by a few sweeps."""
        sparse, starts, counts = self.sparse, self.sparse.starts, np.diff(self.sparse.starts.edges)
        best = self.back_up(starts, np.full(len(counts), -1), least_gain=np.inf)
        arrivals, occupancy = np.zeros((2, len(self), sparse.size))
        chances = starts.weights * np.repeat(sparse.start_chances, counts)
        arrivals[np.repeat(best, counts), starts.states % sparse.size] = chances
        for _ in range(_OCCUPANCY_SWEEPS):
            backups.pass_on(self.blind_count, self.plans, arrivals, occupancy, sparse.dynamics, sparse.branches)
            sparse.charge(arrivals.size)
            if arrivals[self.blind_count :].sum() < _NEGLIGIBLE_ARRIVALS:
                break
        return occupancy

    def redirect(self, heirs: Ints) -> None:
        """Wherever plan i is a child, put `heirs[i]`, which must have the same observed state."""
        children = self.plans.children[self.blind_count : len(self)]
        children[:] = heirs[children]

    def prune(self, wanted: Ints) -> Ints:
        """Keep the `wanted` plans, their descendants and the blind ones, and list their old numbers."""
        plans, first = self.plans, self.blind_count
        marked = np.arange(len(self)) < first
        while len(wanted := wanted[~marked[wanted]]):
            marked[wanted] = True
            wanted = np.unique(plans.children[wanted])
        self.redirect(np.cumsum(marked) - 1)
        kept = np.flatnonzero(marked)
        moves = [(array[first : len(kept)], array[kept[first:]]) for array in plans[:5]]
        try:
            _copy(moves)
        except KeyboardInterrupt:  # the vectors are about to be saved, and must match their actions
            _copy(moves)
            raise
        self.pages.counts[0] = len(kept)
        self._refile(20 * plans.children[first : len(kept)].size)
        return kept

    def evaluate(self, precision: float, budget: float) -> None:
        """Evaluate the controller by sweeps, and keep each vector that this improves at its witness."""
        sparse, first, count = self.sparse, self.blind_count, len(self)
        vectors, end, converged = self.plans.vectors[:count].copy(), sparse.work.spent + budget, False
        before = costs = self._at_witnesses(vectors)
        for sweep in range(1, _MOST_SWEEPS + 1):
            self._sweep(vectors)
            costs, last = self._at_witnesses(vectors), costs
            converged = np.abs(costs - last).max(initial=0) <= 10 * precision / sparse.horizon
            if converged or (sweep >= _LEAST_SWEEPS and sparse.work.spent > end):
                break
        is_slow = not converged and anderson.LEAST_DISCOUNT < sparse.discount < 1
        if is_slow and vectors.size <= anderson.MOST_CELLS and sparse.work.spent < end:
            self._extrapolate(vectors, precision, end + 2 * budget)
        better = first + np.flatnonzero(self._at_witnesses(vectors) < before)
        self.plans.vectors[better] = vectors[better]
        self._refile(2 * vectors.size)

    def _extrapolate(self, vectors: Floats, precision: float, end: float) -> None:
        """A sweep G is a monotone contraction, so its fixed point is at most Gx + max(Gx - x, 0) γ / (1 - γ)."""
        sparse, first, blind = self.sparse, self.blind_count, vectors[: self.blind_count].copy()

        def sweep(guess: Floats) -> None:
            guess[:first] = blind
            self._sweep(guess)

        for result, change in islice(anderson.extrapolate(sweep, vectors.copy(), self._largest), _MOST_EXTRAPOLATIONS):
            proven = result + (max(0, change[first:].max()) + self.margin) * sparse.discount / (1 - sparse.discount)
            better = first + np.flatnonzero(self._at_witnesses(proven) < self._at_witnesses(vectors))
            vectors[better] = proven[better]
            sparse.charge(25 * vectors.size + 50_000)
            if np.abs(change).max() <= precision / sparse.horizon or sparse.work.spent > end:
                return

    def _sweep(self, vectors: Floats) -> None:
        sparse = self.sparse
        backups.evaluate(self.blind_count, len(vectors), self.plans, vectors, sparse.dynamics, sparse.branches)
        sparse.charge(2 * vectors[self.blind_count :].size)

    def _at_witnesses(self, vectors: Floats) -> Floats:
        return np.einsum("ns,ns->n", vectors[self.blind_count :], self.plans.witnesses[self.blind_count : len(vectors)])

    def _refile(self, work: float) -> None:
        """Take all but the blind plans off the pages, and file them afresh."""
        pages, first, count = self.pages, self.blind_count, len(self)
        pages.counts[1], pages.newest[:] = self._blind_pages
        pages.lanes[pages.lanes >= first], pages.places[first:] = -1, -1
        backups.file_plans(first, count, self.plans, pages)
        self._largest = max(self._largest, float(np.abs(self.plans.vectors[first:count]).max(initial=0)))
        self.sparse.charge(work + 6 * self.plans.vectors[first:count].size + pages.lanes.size + 100_000)

    def _make_room(self, plans: int, pages: int) -> None:
        plans, pages, old = len(self) + plans, int(self.pages.counts[1]) + pages, self.pages
        self.plans = Plans._make([*(with_room(array, plans) for array in self.plans[:5]), *self.plans[5:]])
        cells, lanes, older = (with_room(array, pages) for array in (old.cells, old.lanes, old.older))
        self.pages = old._replace(cells=cells, lanes=lanes, older=older, places=with_room(old.places, plans))


def _copy(moves: list[tuple[Array, Array]]) -> None:
    for target, source in moves:
        target[:] = source


def _following(sparse: SparseModel) -> Ints:
    """List the observed states that can follow each observed state and action, padded with -1."""
    moves, count = sparse.model.tables.moves, sparse.model.observed_count
    keys = np.repeat(np.arange(len(moves)) // sparse.size, moves.counts) * count + moves.columns // sparse.size
    rows, reached = np.divmod(np.unique(keys[np.append(True, keys[1:] != keys[:-1])]), count)
    ranks = np.arange(len(rows)) - np.searchsorted(rows, rows)
    following = np.full((count, sparse.action_count, ranks.max() + 1), -1)
    following[rows % count, rows // count, ranks] = reached
    sparse.charge(20 * len(keys))
    return following
