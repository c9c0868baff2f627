"""The linear equations of a controller: what its nodes cost, and how often they are visited."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from chronicle_bridge.algorithms.pointbased.nodes import GOAL, Wiring
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints
from chronicle_bridge.model import linear
from chronicle_bridge.model.interface import RUINOUS

_PATIENCE = 40
"""The Krylov iterations after which a world counts as slow."""
_ITERATIONS = 120
_LISTED_MOVES = 5_000_000
_ELIMINATED = 300


class Moves(NamedTuple):
    """`chances[i, s]` is the chance that node `parents[i]` hands over to `children[i]` when the world enters s."""

    parents: Ints
    children: Ints
    chances: Floats

    def chosen(self, rows: Array) -> Moves:
        return Moves(self.parents[rows], self.children[rows], self.chances[rows])


def summed(rows: Floats, owners: Ints, count: int) -> Floats:
    """Add up the rows of each of `count` owners."""
    return sparse.csc_array((np.ones(len(rows)), owners, np.arange(len(rows) + 1)), shape=(count, len(rows))) @ rows


class Equations:
    """The nodes of `wiring` have the numbers `own`. Any other child is an *exit*, whose costs are in `table`."""

    def __init__(self, outcomes: Outcomes, wiring: Wiring, own: Ints, table: Floats) -> None:
        self.outcomes, self.chain, self.wiring, self.table = outcomes, outcomes.model.chain, wiring, table
        self.shape = len(wiring.known), self.chain.size
        self.order: Any = "C" if self.chain.sparse_matrix is None else "F"  # so that the world's move copies nothing
        moves = self._moves()
        inside = np.isin(moves.children, own)
        self.exits, inner = moves.chosen(~inside), moves.chosen(inside)
        self.inner = inner._replace(children=np.searchsorted(own, inner.children))

    def _moves(self) -> Moves:
        outcomes, wiring = self.outcomes, self.wiring
        nodes, results, _ = links = np.nonzero(wiring.shares)
        span = int(wiring.children.max()) + 1
        keys, places = np.unique(nodes * span + wiring.children[links], return_inverse=True)
        shares = np.bincount(places * outcomes.count + results, wiring.shares[links], len(keys) * outcomes.count)
        shares = shares.reshape(len(keys), -1, outcomes.readings)
        parents, children = np.divmod(keys, span)
        kinds, chances = outcomes.kinds[wiring.actions[parents]], np.zeros((len(keys), self.shape[1]))
        for signal, own in enumerate(shares.swapaxes(0, 1)):
            rows = np.flatnonzero(own.any(axis=1))
            outcomes.spend(len(rows) * self.shape[1])
            read, signalled = own[rows] @ outcomes.likelihood, outcomes.signals[kinds[rows], signal]
            both = read * signalled
            if not outcomes.model.harmless:  # a chance that underflows stays positive, so that no risk is overlooked
                both = np.maximum(both, np.finfo(float).tiny * ((read > 0) & (signalled > 0)))
            chances[rows] += both
        return Moves(parents, children, chances)

    @cached_property
    def constant(self) -> Floats:
        """The cost of one step, and of all that follows if it leads to an exit; `RUINOUS` if it risks ruin there."""
        exits = self.exits.chosen(self.exits.children != GOAL)
        later = self.table[exits.children]
        costs = self.chain.expect(summed(exits.chances * later, exits.parents, self.shape[0]))
        costs += self.outcomes.graph.costs[self.wiring.known, self.wiring.actions, None]
        if (lost := later >= RUINOUS).any():
            costs[self._may_take(exits, lost)] = RUINOUS
        return np.minimum(costs, RUINOUS)

    def _may_take(self, moves: Moves, marked: Bools | bool) -> Bools:
        """Mark where a step can be one of `moves`, into a state that is marked for that move."""
        self.outcomes.spend(moves.chances.size)
        taken = ((moves.chances > 0) & marked).astype(np.float64)
        return self.chain.count_moves(summed(taken, moves.parents, self.shape[0])) > 0

    def _spread(self, marked: Bools) -> Bools:
        while marked.any() and not marked.all():
            if not (added := self._may_take(self.inner, marked[self.inner.children]) & ~marked).any():
                break
            marked = marked | added
        return marked

    def costs(self, guess: Floats, visits: Floats, tolerance: float, thorough: bool) -> Floats | None:
        """Give proven costs, or `None`. Unless `thorough`, it gives up on loops that may never end."""
        ruined = self.constant >= RUINOUS
        if thorough or ruined.any():
            ruined = self._spread(ruined | ~self._spread(self._may_take(self.exits, True)))
        sound = self._flat(~ruined)
        constant = self._flat(self.constant) * sound
        onward = (lambda costs: self._onward(costs) * sound) if ruined.any() else self._onward
        guess = np.where(sound & (self._flat(guess) < RUINOUS), self._flat(guess), 0)
        costs = self._solve(onward, constant, guess, tolerance, None if ruined.any() else visits, False)
        shortfall = self._shortfall(onward, constant, costs)
        proven = costs / (1 - shortfall) if shortfall < 0.1 else None
        if shortfall > 10 * tolerance and (direct := self._solve_directly(sound, constant, costs)) is not None:
            proven = direct
        return None if proven is None else np.where(ruined, RUINOUS, np.minimum(self._table(proven), RUINOUS))

    def _shortfall(self, onward: Callable[[Floats], Floats], constant: Floats, costs: Floats) -> float:
        """Give e such that no backup of `costs / (1 - e)` exceeds them."""
        if not (np.isfinite(costs).all() and costs.min() >= 0):
            return np.inf
        excess = (constant + onward(costs)) * (1 + linear.ROUNDING) - costs
        return float((excess / np.maximum(constant, 1)).max(initial=0))

    def _solve_directly(self, sound: Bools, constant: Floats, guess: Floats) -> Floats | None:
        """Bound the costs with the whole matrix listed, which also copes with chances near 0 and 1."""
        model, (count, size) = self.outcomes.model, self.shape
        moves = self.chain.successor_counts.sum() * max(count, len(self.inner.parents))
        if moves > (_LISTED_MOVES if count == len(np.unique(self.wiring.known)) else _LISTED_MOVES // 50):
            return None
        self.outcomes.spend(100 * moves + 5e6)
        origins, targets, chances = self.chain.successors(np.arange(size))
        factors = sparse.eye_array(count), sparse.csr_array((chances, (origins, targets)), shape=(size, size))
        world = sparse.kron(*(factors if self.order == "C" else factors[::-1]), format="csr")
        matrix = (sparse.diags_array(sound * 1.0) @ world @ self._handover).tocsr()
        leaks = np.where(sound, world @ self._flat(summed(self.exits.chances, self.exits.parents, count)), 1)
        guesses = [np.fmax(guess, self._flat(model.seeing_by(self.outcomes.deadline).costs[self.wiring.known])) * sound]
        if sound.sum() <= _ELIMINATED:
            guesses.insert(0, np.where(sound, RUINOUS, 0))
        for sizes in guesses:
            with np.errstate(all="ignore"):
                found = linear.bound_above(matrix, leaks, constant, sizes, self.outcomes.deadline)
            if found is not None:
                return found
        return None

    def visits(self, entering: Floats, guess: Floats) -> Floats:
        """Give, roughly, how often each node acts in each state, if `entering` comes in from outside."""
        scale = float(entering.sum())
        helped = guess if self.outcomes.model.harmless else None
        visits = self._solve(self._forward, self._flat(entering) / scale, self._flat(guess) / scale, None, helped, True)
        return np.maximum(self._table(visits) * scale, entering)

    def leaving(self, visits: Floats) -> Floats:
        """Give what flows along each of `exits`."""
        return self.chain.predict(visits)[self.exits.parents] * self.exits.chances

    # Vectors over (node, state) are flat in what follows.

    def _flat(self, table: Array) -> Array:
        return table.ravel(self.order)

    def _table(self, flat: Array) -> Array:
        return flat.reshape(self.shape, order=self.order)

    @cached_property
    def _handover(self) -> Any:
        count, inner = self.shape[0] * self.shape[1], self.inner
        numbers = self._table(np.arange(count, dtype=np.int32))
        places = self._flat(numbers[inner.parents]), self._flat(numbers[inner.children])
        return sparse.coo_array((self._flat(inner.chances), places), shape=(count, count)).tocsr()

    @cached_property
    def _handback(self) -> Any:
        return self._handover.T

    def _onward(self, costs: Floats) -> Floats:
        self.outcomes.spend(self._handover.nnz / 4 + 3 * len(costs))
        return self._flat(self.chain.expect(self._table(self._handover @ costs)))

    def _forward(self, visits: Floats) -> Floats:
        self.outcomes.spend(self._handover.nnz / 4 + 3 * len(visits))
        return self._handback @ self._flat(self.chain.predict(self._table(visits)))

    def _solve(
        self,
        step: Callable[[Floats], Floats],
        constant: Floats,
        guess: Floats,
        tolerance: float | None,
        visits: Floats | None,
        forward: bool,
    ) -> Floats:
        """Come near x = constant + step(x). Nothing here is trusted."""
        outcomes, size = self.outcomes, len(constant)
        system = linalg.LinearOperator((size, size), lambda x: x - step(x), dtype=np.float64)
        helper, residual = None, constant - system.matvec(guess)
        for attempt in range(4):
            error = np.abs(residual).max() / tolerance if tolerance else np.abs(residual).sum() / 0.01
            if error <= 1:
                break
            if outcomes.slow and helper is None and visits is not None:
                helper = self._helper(visits, forward)
            most = _ITERATIONS if outcomes.slow or attempt else _PATIENCE
            with np.errstate(all="ignore"):
                length = np.linalg.norm(residual)
                change, unfinished = linalg.bicgstab(
                    system, residual / length, rtol=max(1e-12, 0.4 / error), maxiter=most, M=helper
                )
                refined = guess + length * change
                remaining = constant - system.matvec(refined)
                gained = np.linalg.norm(remaining) < length
            if gained:
                guess, residual = refined, remaining
            elif attempt or outcomes.slow:
                break
            outcomes.slow |= unfinished > 0
        return guess

    def _helper(self, visits: Floats, forward: bool) -> Any:
        """A preconditioner that solves for the world's slow drift exactly, with the nodes lumped together."""
        chain, (count, size) = self.chain, self.shape
        if len(chain.parts) > 1 or size < 32:
            return None
        weights = visits + 1e-9 * visits.mean() + 1e-200
        weights = np.asarray(weights / weights.sum(axis=0), order=self.order)
        staying, world = summed(self.inner.chances, self.inner.parents, count), chain.parts[0].rows.sparse().tocoo()
        chances = world.data * np.einsum("ij,ij->j", weights[:, world.row], staying[:, world.col])
        lumped = sparse.csc_array((chances, (world.row, world.col)), shape=world.shape)
        factors = linalg.splu((1 + 1e-12) * sparse.eye_array(size, format="csc") - lumped, permc_spec="MMD_AT_PLUS_A")
        self.outcomes.spend(10 * factors.nnz)

        def correct(flat: Floats) -> Floats:
            table = self._table(flat)
            if forward:
                total = table.sum(axis=0)
                return self._flat(table + weights * (factors.solve(total, "T") - total))
            mean = np.einsum("ij,ij->j", weights, table)
            return self._flat(table + (factors.solve(mean) - mean))

        return linalg.LinearOperator((count * size,) * 2, correct, dtype=np.float64)


def backed_up(outcomes: Outcomes, wiring: Wiring, table: Floats) -> Floats:
    """Give the costs of nodes whose children all have theirs in `table`."""
    return Equations(outcomes, wiring, np.zeros(0, dtype=np.int64), table).constant
