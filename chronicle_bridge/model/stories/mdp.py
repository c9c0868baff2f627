"""The paper's Goal MDP, solved without a discount by policy iteration."""

from __future__ import annotations

import time
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from chronicle_bridge.base.arrays import Floats, Ints
from chronicle_bridge.model import linear
from chronicle_bridge.model.interface import RUINOUS, Seeing
from chronicle_bridge.model.stories.product import Product
from chronicle_bridge.model.stories.prospects import Prospects

_DENSE_UNKNOWNS = 200
_MOST_EDGES = 20_000_000
_MOST_IMPROVEMENTS = 2000
_LEAK = 1e-6
"""On a cycle of the story a first policy may never finish. A slight discount keeps its value finite
until the policy is one that does, and is then dropped."""


def solve_mdp(prospects: Prospects, tolerance: float = 1e-10, deadline: float = np.inf) -> Seeing:
    """Solve the story's components from last to first. Raises `TimeoutError` at `deadline`.

    Every backup of the steps is within `residual` of them. Since a step costs 1, that proves that
    `steps / (1 + residual)` is below the optimum and `steps / (1 - residual)` above the policy's value.
    """
    solver = _Solver(prospects, tolerance, deadline)
    residual = max((solver.solve(component) for component in solver.product.dfa.components), default=0.0)
    solver.steps[solver.lost] = RUINOUS
    steps = float(solver.steps[0, solver.product.chain.start])
    upper = steps / (1 - residual) if residual < 1 else None
    return Seeing(solver.steps, solver.events, steps / (1 + residual), upper)


def steady_steps(prospects: Prospects, events: dict[int, int], deadline: float) -> Floats:
    """Give the expected steps of always attempting `events[q]`. Each q must come after the one it leads to."""
    solver = _Solver(prospects, 1e-10, deadline)
    for story_state, event in events.items():
        if time.perf_counter() > deadline:
            raise TimeoutError
        solver.events[story_state] = event
        solver.evaluate([story_state], 1.0)
    return solver.steps


class _Solver:
    """While it works, `steps` is 0 at lost pairs, which no safe attempt can reach."""

    def __init__(self, prospects: Prospects, tolerance: float, deadline: float) -> None:
        self.product: Product = prospects.product
        self.tolerance, self.deadline = tolerance, deadline
        self.lost, self.harmless = ~prospects.sure, prospects.harmless
        self.steps, self.events = self.product.table(0.0), self.product.table(0)
        self.distance = self.product.dfa.distances(np.flatnonzero(self.product.chances.any(axis=1)).tolist())
        self.states = np.arange(self.product.size)
        self.direct = False

    @cached_property
    def edges(self) -> tuple[Ints, Ints, Floats]:
        return self.product.chain.successors(self.states)

    def solve(self, component: list[int]) -> float:
        product = self.product
        if self.lost[component].all():
            return 0.0
        attempts = {q: product.distinct_attempts(q) for q in component}
        risky = {q: False if self.harmless else product.may_reach(self.lost, q, attempts[q]) for q in component}
        for q in component:
            targets = product.dfa.table[q, attempts[q]]
            closer = self.distance[targets] < self.distance[q]
            merit = np.where(targets == q, 0, np.where(closer, 2, -1 if len(component) > 1 else 1))
            scores = merit[:, None] * product.chain.expect(product.chances[attempts[q]])
            self.events[q] = attempts[q][np.where(risky[q], -np.inf, scores).argmax(axis=0)]
        residual = np.inf
        for keep in (1 - _LEAK, 1.0) if len(component) > 1 else (1.0,):
            for _ in range(_MOST_IMPROVEMENTS):
                if time.perf_counter() > self.deadline:
                    raise TimeoutError
                self.evaluate(component, keep)
                noise = linear.rounding(self.steps[component])
                residual, changed = noise, False
                for q in component:
                    costs = np.where(risky[q], np.inf, 1 + keep * product.after(self.steps, q, attempts[q]))
                    costs[:, self.lost[q]] = 0
                    place = np.zeros(product.event_count, dtype=np.int64)
                    place[attempts[q]] = np.arange(len(attempts[q]))
                    best, chosen = costs.min(axis=0), costs[place[self.events[q]], self.states]
                    error = np.abs(chosen - self.steps[q]).max()
                    residual = max(residual, noise + max(error, (self.steps[q] - best).max()))
                    better = best < chosen - max(self.tolerance / 2, 2 * error, noise)
                    self.events[q, better] = attempts[q][costs[:, better].argmin(axis=0)]
                    changed |= bool(better.any())
                if not changed:
                    break
        return float(residual)

    def evaluate(self, component: list[int], keep: float) -> None:
        """Set `steps` on `component` to the value of the present policy."""
        guess = self.steps[component].ravel()
        self.steps[component] = 0
        constant = keep * self.follow(self.steps, component) + ~self.lost[component].ravel()
        chain = self.product.chain
        if len(guess) <= _DENSE_UNKNOWNS:
            rows, columns, chances = self.entries(component, keep)
            matrix = np.bincount(rows * len(guess) + columns, -chances, len(guess) ** 2).astype(np.float64)
            matrix[:: len(guess) + 1] += 1
            solution = np.linalg.solve(matrix.reshape(len(guess), -1), constant)
        elif len(chain.parts) == 1 or chain.size <= _DENSE_UNKNOWNS or self.direct:
            solution = self.solve_sparse(component, keep, constant, guess)
        else:
            solution = self.solve_factored(component, keep, constant, guess)
        self.steps[component] = solution.reshape(len(component), -1)

    def solve_sparse(self, component: list[int], keep: float, constant: Floats, guess: Floats) -> Floats:
        rows, columns, chances = self.entries(component, keep)
        if len(component) == 1 and (world := self.product.chain.sparse_matrix) is not None:
            matrix = csr_array((chances, world.indices, world.indptr), shape=world.shape)
        else:
            matrix = csr_array((chances, (rows, columns)), shape=(len(guess),) * 2)
        if not self.direct:
            guess, done = linear.iterate(matrix.dot, constant, guess, self.tolerance / 4, 4, self.deadline)
            self.direct = not done
        return linear.factorise(matrix, constant) if self.direct else guess

    def solve_factored(self, component: list[int], keep: float, constant: Floats, guess: Floats) -> Floats:
        inside = np.zeros_like(self.steps)
        used = {q: _distinct(self.events[q]) for q in component}

        def apply(vector: Floats) -> Floats:
            inside[component] = vector.reshape(len(component), -1)
            return keep * self.follow(inside, component, used)

        listable = self.product.chain.successor_counts.sum() * len(component) <= _MOST_EDGES
        rounds = 6 if listable else 1000
        guess, done = linear.iterate(apply, constant, guess, self.tolerance / 4, rounds, self.deadline)
        self.direct = bool(listable and not done)
        return self.solve_sparse(component, keep, constant, guess) if self.direct else guess

    def follow(self, values: Floats, component: list[int], used: dict[int, tuple[Ints, Ints]] | None = None) -> Floats:
        """Give the mean of `values` after one step of the present policy."""
        means = []
        for q in component:
            events, places = used[q] if used else _distinct(self.events[q])
            means.append(self.product.after(values, q, events)[places, self.states] * ~self.lost[q])
        return np.concatenate(means)

    def entries(self, component: list[int], keep: float) -> tuple[Ints, Ints, Floats]:
        """List the present policy's moves within `component`."""
        product, (origins, targets, chances) = self.product, self.edges
        offset = np.full(len(product.dfa), -1)
        offset[component] = np.arange(len(component)) * product.size
        blocks = []
        for q in component:
            events = self.events[q]
            weights = chances if self.harmless and keep == 1 else chances * (keep * ~self.lost[q])[origins]
            moving = product.chances * (product.dfa.table[q] != q)[:, None]
            hit = moving.ravel()[(events * product.size)[origins] + targets]
            if len(component) == 1:
                return origins, targets, weights * (1 - hit)
            blocks.append((origins + offset[q], targets + offset[q], weights * (1 - hit)))
            landing = offset[product.dfa.table[q, events]][origins]
            stays = (landing >= 0) & (hit > 0)
            blocks.append((origins[stays] + offset[q], (targets + landing)[stays], (weights * hit)[stays]))
        rows, columns, values = map(np.concatenate, zip(*blocks, strict=True))
        return rows, columns, values


def _distinct(events: Ints) -> tuple[Ints, Ints]:
    """`np.unique` with its inverse, without the sort."""
    present = np.bincount(events) > 0
    return np.flatnonzero(present), (np.cumsum(present) - 1)[events]
