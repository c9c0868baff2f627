"""A plain dense model, written from the paper's definitions. It shares no code with the package."""

import itertools
from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy import optimize, sparse


@dataclass
class Dense:
    """State 0 and story state 0 are the starts. The automaton need not be minimal."""

    moves: np.ndarray  # [s, s']
    chances: np.ndarray  # [e, s]
    emits: np.ndarray  # [y, s]
    story: np.ndarray  # [q, e]
    accepts: list

    def fields(self):
        def row(values, letter):
            return {f"{letter}{index}": value for index, value in enumerate(values.tolist())}

        states = [f"s{s}" for s in range(len(self.moves))]
        table = {f"q{q}": {f"e{e}": f"q{to}" for e, to in enumerate(own)} for q, own in enumerate(self.story)}
        return {
            "world": {
                "start": "s0",
                "transitions": {name: row(own, "s") for name, own in zip(states, self.moves, strict=True)},
                "events": {name: row(own, "e") for name, own in zip(states, self.chances.T, strict=True)},
            },
            "sensors": {"eye": [{"when": s, "emits": row(y, "y")} for s, y in zip(states, self.emits.T, strict=True)]},
            "story": {"start": "q0", "accept": [f"q{q}" for q in self.accepts], "transitions": table},
        }

    def sensing(self, observe):
        return {"full": np.eye(len(self.moves)), "hidden": np.ones((1, len(self.moves))), "eye": self.emits}[observe]

    def outcomes(self, belief, q, event, observe):
        """Yield hit, reading, next story state and the unnormalised next belief."""
        for hit, (reading, emitted) in itertools.product((0, 1), enumerate(self.sensing(observe))):
            weights = belief @ self.moves * emitted * (self.chances[event] if hit else 1 - self.chances[event])
            if weights.any():
                yield hit, reading, int(self.story[q, event]) if hit else q, weights

    def solvable(self, observe):
        """Almost-sure reachability on triples (story state, support, true state)."""
        size, events = len(self.moves), range(len(self.chances))
        nodes, steps = [(0, frozenset({0}))], {}
        for q, support in nodes:
            for event in events if q not in self.accepts else ():
                belief = np.array([s in support for s in range(size)], dtype=float)
                found = self.outcomes(belief, q, event, observe)
                steps[(q, support), event] = [(to, frozenset(np.flatnonzero(w).tolist())) for _, _, to, w in found]
                nodes += [node for node in dict.fromkeys(steps[(q, support), event]) if node not in nodes]
        winning = set(nodes)
        while True:
            safe = [(node, after) for (node, _), after in steps.items() if {node, *after} <= winning]
            hopeful, count = {(node, s) for node in nodes if node[0] in self.accepts for s in node[1]}, -1
            while len(hopeful) > count:
                count = len(hopeful)
                for node, after in safe:
                    entered = [t for child in after for t in child[1] if (child, t) in hopeful]
                    hopeful |= {(node, s) for s in node[1] if self.moves[s, entered].any()}
            kept = {node for node in winning if all((node, s) in hopeful for s in node[1])}
            if kept == winning:
                return nodes[0] in winning
            winning = kept

    def value(self, observe, discount=1.0, dead_cost=1.0, most=400):
        """List every reachable belief, and solve that MDP as a linear program. `None` if there are too many."""
        if 0 in self.accepts:
            return 0.0
        beliefs, number = [(0, np.eye(len(self.moves))[0])], {}
        entries, costs, dead = [], [], self.dead_ends()
        for index, (q, belief) in enumerate(beliefs):
            if len(beliefs) > most:
                return None
            for event in range(len(self.chances)):
                entries.append((len(costs), index, 1.0))
                for _, _, to, weights in self.outcomes(belief, q, event, observe):
                    after = weights / weights.sum()
                    if to not in self.accepts:
                        key = to, tuple(after.round(9)), tuple(after > 0)
                        if number.setdefault(key, len(beliefs)) == len(beliefs):
                            beliefs.append((to, after))
                        entries.append((len(costs), number[key], -discount * weights.sum()))
                costs.append(1 + (dead_cost - 1) * (belief @ dead[q]))
        rows, columns, values = zip(*entries, strict=True)
        matrix = sparse.csr_array((values, (rows, columns)), shape=(len(costs), len(beliefs)))
        solved = optimize.linprog(-np.eye(len(beliefs))[0], matrix, costs)
        return -solved.fun if solved.status == 0 else np.inf

    def dead_ends(self):
        alive = np.zeros((len(self.story), len(self.moves)), dtype=bool)
        alive[self.accepts] = True
        count = -1
        while alive.sum() > count:
            count = alive.sum()
            for q, event in np.ndindex(self.story.shape):
                entered = alive[self.story[q, event]] * self.chances[event] + alive[q] * (1 - self.chances[event])
                alive[q] |= self.moves @ entered > 0
        return ~alive


def random_dense(seed, most_states=4):
    """Small models with zeros, chance events, noise, cycles in the story and, often, dead ends."""
    rng = np.random.default_rng(seed)
    if seed % 3 == 2:
        return _passing_chances(rng)
    size, events, stories = rng.integers(2, most_states + 1), rng.integers(2, 4), rng.integers(2, 6)

    def distributions(count, width):
        weights = rng.integers(1, 5, (count, width)) * (rng.random((count, width)) < rng.uniform(0.3, 0.9))
        weights[np.arange(count), rng.integers(width, size=count)] += 1
        return weights / weights.sum(axis=1, keepdims=True)

    chances = rng.choice([0, 0, 1, 1, 0.25, 0.5][: rng.choice([4, 6])], (events, size)).astype(float)
    story = rng.integers(stories, size=(stories, events))
    story = np.where(rng.random(story.shape) < 0.3, np.arange(stories)[:, None], story)
    story[np.arange(stories - 1), rng.integers(events, size=stories - 1)] = np.arange(1, stories)
    if stories > 2 and rng.random() < 0.5:  # a trap
        story = np.vstack([np.where(rng.random(story.shape) < 0.2, stories, story), np.full(events, stories)])
    return Dense(distributions(size, size), chances, distributions(size, 2).T, story, [int(stories) - 1])


def _passing_chances(rng):
    """A world that forks twice and then settles, so that seeing where it goes can decide what is possible."""
    moves = np.zeros((6, 6))
    for state, choices in enumerate([(1, 2), (3, 4), (3, 4), (0, 5), (0, 5), (5,)]):
        targets = rng.choice(choices, size=9 if state == 0 else rng.choice([1, 1, 1, 3]))
        moves[state] = np.bincount(targets, minlength=6) / len(targets)
    chances = np.zeros((3, 6))
    chances[[0, 1], [3, 4]] = 1
    chances[2] = rng.choice([0, 0, 0, 0, 0, 0.5, 1], 6)
    lit = np.where(rng.random(6) < 0.9, [0, 1, 0, 1, 0, 0], 0.5)
    story = rng.choice(4, (4, 3), p=[0.1, 0.2, 0.5, 0.2])
    story[0, 0], story[3] = 2, 3
    return Dense(moves, chances, np.array([lit, 1 - lit]), story, [2])


seeds = st.integers(0, 10**6)
models = seeds.map(random_dense)
observes = st.sampled_from(["full", "hidden", "eye"])
