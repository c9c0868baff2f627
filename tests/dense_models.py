"""Random model files, with their meaning worked out on dense arrays by code that shares nothing with the readers."""

import random
from typing import NamedTuple

import numpy as np


class Dense(NamedTuple):
    """`moves[action, state, next]`, `emits[action, next, observation]` and the mean `payoffs[action, state]`."""

    start: np.ndarray
    moves: np.ndarray
    emits: np.ndarray
    payoffs: np.ndarray
    discount: float
    objective: str = "reward"

    @classmethod
    def of(cls, problem):
        tables = problem.tables
        shape = tables.actions.size, tables.state_count, -1
        moves, emits = (rows.dense().reshape(shape) for rows in (tables.moves, tables.emissions))
        return cls(tables.start, moves, emits, tables.payoffs, tables.discount, tables.objective)

    @property
    def rewards(self):
        return self.payoffs if self.objective == "reward" else -self.payoffs

    def assert_equals(self, other, within=1e-12):
        assert self[4:] == other[4:]
        for mine, theirs in zip(self[:4], other[:4], strict=True):
            assert mine.shape == theirs.shape
            assert np.abs(mine - theirs).max() <= within

    def write(self, path):
        actions, states, observations = self.emits.shape
        lines = [f"discount: {self.discount}\nvalues: {self.objective}\nstates: {states}\nactions: {actions}"]
        lines += [f"observations: {observations}\nstart: {_plain(self.start)}"]
        for action in range(actions):
            lines += [f"T: {action}\n{_plain(self.moves[action])}\nO: {action}\n{_plain(self.emits[action])}"]
            lines += [f"R: {action} : {s} : * : * {_plain(own)}" for s, own in enumerate(self.payoffs[action])]
        path.write_text("\n".join(lines) + "\n")
        return path


def _plain(values):
    return " ".join(map(repr, np.ravel(values).astype(float).tolist()))


def distributions(rng, *shape):
    """Rows of sixteenths, many of them 0, which every spelling of a number holds exactly."""
    weights = rng.dirichlet(np.full(shape[-1], 0.5), shape[:-1])
    return rng.multinomial(16, weights) / 16


class CassandraWriter:
    """Writes random statements, and applies each to dense tables. A `strict` file keeps to pomdp-solve's grammar."""

    def __init__(self, seed, strict=False):
        self.rng, self.pick, self.strict = np.random.default_rng(seed), random.Random(seed).choice, strict
        a, s, o = (self.pick([1, 2, 3, 4][strict:]) for _ in range(3))
        self.sizes, self.named = {"a": a, "s": s, "o": o}, {axis: self.pick([False, True]) for axis in "aso"}
        self.axes = {"T": "ass", "O": "aso", "R": "asso"}
        self.tables = {letter: np.zeros([self.sizes[axis] for axis in own]) for letter, own in self.axes.items()}
        discount, objective = self.pick([0.5, 0.75, 0.9]), self.pick(["reward", "cost"])
        settings = [f"discount: {discount}", f"values: {objective}"]
        for axis, key in zip("sao", ("states", "actions", "observations"), strict=True):
            size = self.sizes[axis]
            settings.append(
                f"{key}: " + (" ".join(f"{axis}-{n}" for n in range(size)) if self.named[axis] else f"{size}")
            )
        self.lines = self.rng.permutation(settings).tolist()
        self.start = self._start()
        self._any_statement("R")  # pomdp-solve aborts without one
        for _ in range(self.pick([3, 10, 30])):
            self._any_statement(self.pick("TOR"))
        self._mend("T")
        self._mend("O")
        moves, emits, payoffs = self.tables.values()
        means = np.einsum("ast,ato,asto->as", moves, emits, payoffs)
        self.meaning = Dense(self.start, moves, emits, means, discount, objective)
        self.text = "".join(
            line + self.pick(["\n", "\n\n", " # T: a note\n", "\n" if strict else " "]) for line in self.lines
        )

    def _word(self, axis, place):
        return "*" if place is None else f"{axis}-{place}" if self.named[axis] and self.pick([0, 1, 1]) else str(place)

    def _numbers(self, values):
        def spelt(value):
            loose = [f"{value:.6e}", f"{value:.4E}", f"{value:+}", f"{value:g}", f"{value}".removeprefix("0")]
            return self.pick([f"{value}", f"{value:.6f}", *loose * (not self.strict)])

        return "".join(self.pick("   \t\n") + spelt(value) for value in np.ravel(values).tolist())

    def _start(self):
        count = self.sizes["s"]
        kind = self.pick(["none", "vector", "one", "include", "exclude", "none" if self.strict else "uniform"])
        some = self.rng.permutation(count)[: 1 if kind == "one" else self.pick(range(1, max(2, count)))]
        words, weights = " ".join(self._word("s", state) for state in some), np.isin(range(count), some) * 1.0
        if kind == "vector" or count == 1 or (kind == "one" and self.strict and words.isdigit()):
            weights = distributions(self.rng, count)
            self.lines.append("start:" + self._numbers(weights))
        elif kind in ("none", "uniform"):
            weights = np.ones(count)
            self.lines += ["start: uniform"] * (kind == "uniform")
        else:
            weights = 1 - weights if kind == "exclude" else weights
            self.lines.append(f"start: {words}" if kind == "one" else f"start {kind}: {words}")
        return weights / weights.sum()

    def _any_statement(self, letter):
        table = self.tables[letter]
        places = [self.pick([None, *range(size)]) for size in table.shape[: table.ndim - self.pick([0, 1, 2])]]
        shape = table.shape[len(places) :]
        if letter == "R":
            values = self.rng.integers(-8, 9, shape) / 4
            # In a matrix of rewards, the solvers skip a 0 instead of letting it override.
            self._statement(letter, places, values + (values == 0) * (self.strict and len(shape) == 2))
        elif not shape:
            self._statement(letter, places, self.pick([0.0, 0.125, 0.25]))
        else:
            keywords = {"uniform": 1 / shape[-1]}
            if letter == "T":
                keywords |= {"identity": np.eye(shape[0])} if len(shape) == 2 else {"reset": self.start}
            keyword = self.pick([None, None, *keywords])
            self._statement(letter, places, keywords[keyword] if keyword else distributions(self.rng, *shape), keyword)

    def _statement(self, letter, places, values, keyword=None):
        self.tables[letter][tuple(slice(None) if place is None else place for place in places)] = values
        colon = self.pick([":", " : ", ": ", " :\n"])
        head = colon.join([letter, *map(self._word, self.axes[letter], places)])
        is_entry = len(places) == len(self.axes[letter])
        if is_entry and not self.strict and self.pick([0, 0, 1]):
            head += " :"  # as Julia writes it
        self.lines.append(head + (f" {keyword}" if keyword else self._numbers(values)))

    def _mend(self, letter):
        """Make each row sum to 1, by one more entry where that will do."""
        table = self.tables[letter]
        for action, state in np.argwhere(np.abs(table.sum(axis=2) - 1) > 1e-12).tolist():
            column = self.pick(range(table.shape[2]))
            rest = 1 - (table[action, state].sum() - table[action, state, column])
            if rest >= 0 and (16 * rest).is_integer():
                self._statement(letter, [action, state, column], rest)
            else:
                self._statement(letter, [action, state], distributions(self.rng, table.shape[2]))


class PomdpxWriter:
    """Writes a random network. A `strict` one keeps to what SARSOP takes, and has no observed variable."""

    def __init__(self, seed, strict=False):
        self.rng, self.pick, self.strict = np.random.default_rng(seed), random.Random(seed).choice, strict
        self.values, self.declared = {}, []
        observed = {
            name: not strict and self.pick([False, False, True]) for name in "xyz"[: self.pick([1, 2, 3 - strict])]
        }
        for name, seen in observed.items():
            self._declare(
                "StateVar", f'vnamePrev="{name}0" vnameCurr="{name}1" fullyObs="{str(seen).lower()}"', f"{name}0"
            )
            self.values[f"{name}1"] = self.values[f"{name}0"]
        before, after = ([name + end for name in sorted(observed, key=observed.get, reverse=True)] for end in "01")
        actions, sensed = (["a", "b"][: 1 if strict else self.pick([1, 2])], ["o", "p"][: self.pick([1, 2])])
        for name in actions + sensed:
            self._declare("ActionVar" if name in actions else "ObsVar", f'vname="{name}"', name)
        rewards = ["r", "q"][: self.pick([1, 2])]
        self.declared += [f'<RewardVar vname="{name}"/>' for name in rewards]
        self.order, self.sections = actions + before + after + sensed, []
        start = self._network("InitialStateBelief", [], before)
        moves = self._network("StateTransitionFunction", actions + before, after)
        emits = self._network("ObsFunction", actions + after, sensed)
        parents = actions + before if strict else self.order
        functions, payoffs = zip(*(self._function("Func", name, self._some(parents)) for name in rewards), strict=True)
        self.sections.append(f"<RewardFunction>{''.join(functions)}</RewardFunction>")

        def flat(table, *groups):
            kept = [name for group in groups for name in group]
            table = np.broadcast_to(table, [len(self.values[name]) if name in kept else 1 for name in self.order])
            return table.reshape([np.prod([len(self.values[name]) for name in group]) for group in groups])

        means = flat(moves * emits * sum(payoffs), actions, before, after + sensed).sum(axis=2)
        arrays = flat(start, before), flat(moves, actions, before, after), flat(emits, actions, after, sensed)
        self.meaning = Dense(*arrays, means, 0.5)
        self.text = (
            '<?xml version="1.0" encoding="ISO-8859-1"?>\n<pomdpx version="1.0" id="drawn">\n'
            f"<Description>Drawn</Description><Discount>0.5</Discount>\n<Variable>{''.join(self.declared)}</Variable>\n"
            + "\n".join(self.sections)
            + "</pomdpx>\n"
        )

    def _declare(self, tag, attributes, name):
        count, counted = self.pick([1, 2, 2, 3][self.strict :]), self.pick([False, True])
        self.values[name] = names = [f"{tag[0].lower() if counted else 'v'}{number}" for number in range(count)]
        values = f"<NumValues>{count}</NumValues>" if counted else f"<ValueEnum>{' '.join(names)}</ValueEnum>"
        self.declared.append(f"<{tag} {attributes}>{values}</{tag}>\n")

    def _some(self, names):
        if self.strict:
            return names
        return self.rng.permutation(names).tolist()[: self.pick(range(len(names) + 1))]

    def _network(self, section, given, drawn):
        functions, whole, order = [], 1, drawn if self.strict else self.rng.permutation(drawn).tolist()
        for place, name in enumerate(order):
            text, table = self._function("CondProb", name, self._some(given + order[: 0 if self.strict else place]))
            functions.insert(len(functions) if self.strict else self.pick(range(place + 1)), text)
            whole = whole * table
        self.sections.append(f"<{section}>{''.join(functions)}</{section}>")
        return whole

    def _function(self, tag, name, parents):
        """Give the text, and the table with an axis for every variable."""
        axes = parents + [name] * (tag == "CondProb")
        table, entries = np.zeros([len(self.values[axis]) for axis in axes]), []

        def entry(words, values, keyword=None):
            index = (
                slice(None) if w in "*-" else self.values[axis].index(w) for axis, w in zip(axes, words, strict=True)
            )
            shape = [size if w == "-" else 1 for size, w in zip(table.shape, words, strict=True) if w in "*-"]
            table[tuple(index)] = np.reshape(values, shape)
            kind = "ProbTable" if tag == "CondProb" else "ValueTable"
            entries.append(
                f"<Entry><Instance>{' '.join(words)}</Instance><{kind}>{keyword or _plain(values)}</{kind}></Entry>\n"
            )

        once = self.strict and not parents  # in a start belief, SARSOP adds entries up instead of overriding them
        for number in range(1 if once else self.pick([1, 2, 5])):
            words = [self.pick(["*", "-", *self.values[parent] * bool(number)]) for parent in parents]
            sizes = [size for size, word in zip(table.shape, words, strict=False) if word == "-"]
            if tag == "Func":
                entry(words, self.rng.integers(-8, 9, sizes) / 4)
                continue
            width, kind = (
                table.shape[-1],
                self.pick(["rows", "rows", "uniform", "identity", "rows" if once else "entries"]),
            )
            if kind == "uniform" and (once or not self.strict):
                entry([*words, "-"], np.full([*sizes, width], 1 / width), kind)
            elif (
                kind == "identity" and sizes == [width] and (not self.strict or (words[-1] == "-" and name[-1] == "1"))
            ):
                entry([*words, "-"], np.eye(width), kind)
            elif kind == "entries":
                entry([*words, "*"], np.zeros(sizes))
                entry([*words, self.pick(self.values[name])], np.ones(sizes))
            else:
                entry([*words, "-"], distributions(self.rng, *sizes, width))
        heading = f"<Var>{name}</Var><Parent>{' '.join(parents) or 'null'}</Parent>"
        table = table.transpose([axes.index(own) for own in self.order if own in axes])
        table = table.reshape([len(self.values[own]) if own in axes else 1 for own in self.order])
        return f'<{tag}>{heading}<Parameter type="TBL">\n{"".join(entries)}</Parameter></{tag}>\n', table
