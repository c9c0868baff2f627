"""Teams by brute force, from the definitions. It shares no code with the package, and merges nothing."""

import itertools
from dataclasses import dataclass

import numpy as np
from reference import Dense, random_dense
from scipy import optimize, sparse


@dataclass
class DenseTeam:
    """`robots[r][place]` lists options (event or None, next place, cost). A node is (story states, places)."""

    dense: Dense
    robots: list
    starts: tuple
    states: frozenset = frozenset({0})
    belief: np.ndarray | None = None

    def fields(self):
        def option(event, to, cost):
            return {"to": f"p{to}", "cost": cost} | ({} if event is None else {"attempt": f"e{event}"})

        robots = {
            f"r{r}": {
                "start": f"p{start}",
                "places": {f"p{p}": [option(*o) for o in own] for p, own in enumerate(robot)},
            }
            for r, (robot, start) in enumerate(zip(self.robots, self.starts, strict=True))
        }
        return self.dense.fields() | {"robots": robots}

    def told(self, states):
        return not states.isdisjoint(self.dense.accepts)

    def tells(self, recording):
        return self.run(0, recording) in self.dense.accepts

    def run(self, state, recording):
        for event in recording:
            state = int(self.dense.story[state, event])
        return state

    def after(self, footage):
        """Give the story states after every order of each step's clips."""
        orders = itertools.product(*map(itertools.permutations, footage))
        return frozenset(self.run(0, itertools.chain(*steps)) for steps in orders)

    def choices(self, node, belief, observe):
        """Yield each joint option's cost, and its outcomes as (next node, unnormalised next belief)."""
        states, places = node
        for options in itertools.product(*(robot[place] for robot, place in zip(self.robots, places, strict=True))):
            events, outcomes = sorted({event for event, _, _ in options} - {None}), []
            for hits in itertools.product((False, True), repeat=len(events)):
                weights = belief @ self.dense.moves
                for event, hit in zip(events, hits, strict=True):
                    weights = weights * (self.dense.chances[event] if hit else 1 - self.dense.chances[event])
                orders = list(itertools.permutations(itertools.compress(events, hits)))
                after = frozenset(self.run(q, order) for q in states for order in orders), tuple(o[1] for o in options)
                outcomes += [(after, own) for own in weights * self.dense.sensing(observe) if own.any()]
            yield 1 + sum(cost for _, _, cost in options), outcomes

    def explore(self, observe, coarsen, most):
        """List the reachable (node, belief), and each one's choices as (cost, [(number or None if told, chance)])."""
        first = np.eye(len(self.dense.moves))[0] if self.belief is None else self.belief
        found, number, rows = [((self.states, self.starts), first)], {}, []
        for node, belief in found:
            if len(found) > most:
                return None, None
            rows.append([])
            for cost, outcomes in self.choices(node, belief, observe):
                rows[-1].append((cost, []))
                for after, weights in outcomes:
                    own = coarsen(weights / weights.sum())
                    key = after, tuple(own.round(9)), tuple(own > 0)
                    if not self.told(after[0]) and number.setdefault(key, len(found)) == len(found):
                        found.append((after, own))
                    rows[-1][-1][1].append((number.get(key), weights))
        return found, rows

    def value(self, observe, most=600):
        """Solve the MDP of beliefs as a linear program. `None` if there are too many."""
        if self.told(self.states):
            return 0.0
        found, rows = self.explore(observe, lambda belief: belief, most)
        if found is None:
            return None
        entries, costs = [], []
        for index, choices in enumerate(rows):
            for cost, outcomes in choices:
                entries += [(len(costs), index, 1.0)]
                entries += [(len(costs), to, -weights.sum()) for to, weights in outcomes if to is not None]
                costs.append(cost)
        places, columns, values = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (places, columns)), shape=(len(costs), len(found)))
        solved = optimize.linprog(-np.eye(len(found))[0], matrix, costs)
        return -solved.fun if solved.status == 0 else np.inf

    def solvable(self, observe):
        """Almost-sure reachability on pairs of a support and the true state."""
        if self.told(self.states):
            return True
        found, rows = self.explore(observe, lambda belief: (belief > 0) * 1.0, np.inf)
        winning = set(range(len(found)))
        while True:
            hopeful, count = np.zeros((len(found), len(self.dense.moves)), dtype=bool), -1
            safe = [(i, own) for i in winning for _, own in rows[i] if all(to in winning | {None} for to, _ in own)]
            while hopeful.sum() > count:
                count = hopeful.sum()
                for index, outcomes in safe:
                    entered = sum(weights * (True if to is None else hopeful[to]) for to, weights in outcomes)
                    hopeful[index] |= self.dense.moves @ entered > 0
            kept = {index for index in winning if hopeful[index, found[index][1] > 0].all()}
            if kept == winning:
                return 0 in winning
            winning = kept


def random_team(seed):
    """One to three robots, often alike, with one-way roads, forced moves and forced attempts."""
    rng, dense = np.random.default_rng([seed, 1]), random_dense(seed, most_states=3)
    events, costs = [None, *range(len(dense.chances))], [0, 0, 0.5, 2] if rng.random() < 0.7 else [0]

    def option(place, count):
        to = place if rng.random() < 0.5 else int(rng.integers(count))
        return events[rng.integers(len(events))], to, costs[rng.integers(len(costs))]

    def robot(count):
        return [[option(place, count) for _ in range(rng.integers(1, 5))] for place in range(count)]

    size = rng.choice([1, 2, 2, 2, 3])
    robots = [robot(rng.integers(1, 4 if size < 3 else 3))]
    while len(robots) < size:
        robots.append(robots[-1] if rng.random() < 0.6 else robot(rng.integers(1, 3)))
    return DenseTeam(dense, robots, tuple(int(rng.integers(len(own))) for own in robots))
