"""APPL's POMDPX format, in a flat and a factored encoding."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, BinaryIO

from lxml import etree

from chronicle_bridge.formats.names import safe
from chronicle_bridge.formats.numerals import DUST, Numerals, number_text
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.layouts.interface import ANY, EACH, Entries, Factor, Factored, Layout, Names

_Rows = Iterable[tuple[str, str]]


class _Values:
    """A variable's values: its own names if they are safe, or else a letter and a number."""

    def __init__(self, letter: str, count: int, names: Sequence[str]) -> None:
        own = safe(names)
        self.declaration = ("ValueEnum", " ".join(own)) if own else ("NumValues", str(count))
        self.words = own or [f"{letter}{number}" for number in range(count)]

    def word(self, place: int | str | None) -> str:
        return ANY if place is None else place if isinstance(place, str) else self.words[place]


class _Document:
    """Streams the elements out, so that no tree is ever held."""

    def __init__(self, xml: Any) -> None:
        self.xml = xml

    @contextmanager
    def section(self, tag: str, **attributes: str) -> Iterator[None]:
        with self.xml.element(tag, attributes):
            self.xml.write("\n")
            yield
        self.xml.write("\n")

    def leaf(self, tag: str, text: object) -> None:
        with self.xml.element(tag):
            self.xml.write(str(text))
        self.xml.write("\n")

    def variables(self, states: dict[str, tuple[_Values, bool]], outcomes: _Values, actions: _Values) -> None:
        """Declare the variables; `states` gives each one's values, and whether it is observed."""
        with self.section("Variable"):
            for name, (values, seen) in states.items():
                with self.section("StateVar", vnamePrev=f"{name}_0", vnameCurr=f"{name}_1", fullyObs=str(seen).lower()):
                    self.leaf(*values.declaration)
            with self.section("ObsVar", vname="outcome"):
                self.leaf(*outcomes.declaration)
            with self.section("ActionVar", vname="attempt"):
                self.leaf(*actions.declaration)
            self.xml.write(etree.Element("RewardVar", vname="reward"), "\n")

    def table(self, variable: str, parents: str, rows: _Rows) -> None:
        reward = variable == "reward"
        entry = etree.Element("Entry")
        entry.tail = "\n"
        instance = etree.SubElement(entry, "Instance")
        values = etree.SubElement(entry, "ValueTable" if reward else "ProbTable")
        with self.section("Func" if reward else "CondProb"):
            self.leaf("Var", variable)
            self.leaf("Parent", parents)
            with self.section("Parameter", type="TBL"):
                for instance.text, values.text in rows:
                    self.xml.write(entry)


@contextmanager
def _document(model: Model, discount: float, stream: BinaryIO) -> Iterator[_Document]:
    with etree.xmlfile(stream, encoding="UTF-8") as xml:
        xml.write_declaration()
        with xml.element("pomdpx", version="1.0", id="chronicle"):
            xml.write("\n")
            document = _Document(xml)
            document.leaf("Description", f"Chronicle Bridge export, format version 1, model {model.fingerprint}")
            document.leaf("Discount", number_text(discount))
            yield document
    stream.write(b"\n")


def write_flat(layout: Layout, discount: float, native: bool, stream: BinaryIO, numerals: Numerals) -> None:
    """One hidden state variable, numbered as in the `.pomdp` file. A `native` file keeps a model file's names."""
    own = layout.names() if native else Names()
    states, actions = _Values("s", layout.size, own.states), _Values("a", layout.action_count, own.actions)
    outcomes = _Values("o", layout.outcome_count, own.outcomes)

    def entries(blocks: Iterable[Entries], ends: list[str]) -> _Rows:
        for action, rows, columns, chances in blocks:
            lead, words = actions.word(action), states.words
            for row, column, chance in zip(rows.tolist(), columns.tolist(), numerals.texts(chances), strict=True):
                yield f"{lead} {words[row]} {ends[column]}", chance

    def rewards() -> _Rows:
        usual, costs = layout.charges(discount)
        yield f"{ANY} {ANY}", numerals.text(-usual)
        for action, rows, amounts in costs:
            for row, reward in zip(rows.tolist(), numerals.texts(-amounts, DUST), strict=True):
                yield f"{actions.word(action)} {states.words[row]}", reward

    with _document(layout.model, discount, stream) as document:
        document.variables({"state": (states, False)}, outcomes, actions)
        with document.section("InitialStateBelief"):
            document.table("state_0", "null", [(EACH, " ".join(numerals.texts(layout.start)))])
        with document.section("StateTransitionFunction"):
            document.table("state_1", "attempt state_0", entries(layout.transitions(), states.words))
        with document.section("ObsFunction"):
            document.table("outcome", "attempt state_1", entries(layout.observations(), outcomes.words))
        with document.section("RewardFunction"):
            document.table("reward", "attempt state_0", rewards())


def write_factored(layout: Factored, discount: float, native: bool, stream: BinaryIO, numerals: Numerals) -> None:
    """An observed variable and a hidden one."""
    model, name, own = layout.model, layout.hidden_name, layout.names() if native else Names()
    seen, hidden = _Values("s", len(layout.known), own.seen), _Values("s", model.size, own.states)
    actions, outcomes = _Values("a", model.action_count, own.actions), _Values("o", layout.outcome_count, own.outcomes)
    roles = {
        "action": ("attempt", actions),
        "seen": ("seen_0", seen),
        "hidden": (f"{name}_0", hidden),
        "next_seen": ("seen_1", seen),
        "next_hidden": (f"{name}_1", hidden),
        "outcome": ("outcome", outcomes),
    }

    def rows(factor: Factor, variables: Sequence[str], sign: int, dust: float) -> _Rows:
        spaces = [roles[role][1] for role in variables]
        for places, values in factor.rows:
            texts = (
                [numerals.text(sign * values, dust)]
                if isinstance(values, float)
                else numerals.texts(sign * values, dust)
            )
            yield " ".join(map(_Values.word, spaces, places)), " ".join(texts)

    def parents(factor: Factor) -> str:
        return " ".join(roles[role][0] for role in factor.parents) or "null"

    def table(role: str, factor: Factor) -> None:
        document.table(roles[role][0], parents(factor), rows(factor, [*factor.parents, role], 1, 0.0))

    with _document(model, discount, stream) as document:
        document.variables({"seen": (seen, True), name: (hidden, False)}, outcomes, actions)
        with document.section("InitialStateBelief"):
            for role, chances in zip(("seen", "hidden"), layout.start(), strict=True):
                table(role, Factor((), [((EACH,), chances)]))
        with document.section("StateTransitionFunction"):
            table("next_seen", layout.seen_moves())
            table("next_hidden", layout.hidden_moves())
        with document.section("ObsFunction"):
            table("outcome", layout.observations())
        with document.section("RewardFunction"):
            costs = layout.costs(discount)
            document.table("reward", parents(costs), rows(costs, costs.parents, -1, DUST))
