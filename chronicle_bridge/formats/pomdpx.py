"""APPL's POMDPX format, in a flat and a factored encoding."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

from lxml import etree

from chronicle_bridge.formats.numerals import Numerals, number_text
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.layouts.interface import ANY, EACH, Costs, Entries, Factor, Factored, Layout

_Rows = Iterable[tuple[str, str]]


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

    def variables(self, states: dict[str, tuple[int, bool]], observations: int, actions: int) -> None:
        """Declare the variables; `states` gives each one's size, and whether it is observed."""
        with self.section("Variable"):
            for name, (count, seen) in states.items():
                with self.section("StateVar", vnamePrev=f"{name}_0", vnameCurr=f"{name}_1", fullyObs=str(seen).lower()):
                    self.leaf("NumValues", count)
            with self.section("ObsVar", vname="outcome"):
                self.leaf("NumValues", observations)
            with self.section("ActionVar", vname="attempt"):
                self.leaf("NumValues", actions)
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


def _action(action: int | None) -> str:
    return ANY if action is None else f"a{action}"


def _sparse(blocks: Iterable[Entries], column_letter: str, numerals: Numerals) -> _Rows:
    for action, rows, columns, chances in blocks:
        lead = _action(action)
        for row, column, chance in zip(rows.tolist(), columns.tolist(), numerals.texts(chances), strict=True):
            yield f"{lead} s{row} {column_letter}{column}", chance


def write_flat(layout: Layout, discount: float, stream: BinaryIO, numerals: Numerals) -> None:
    """One hidden state variable, numbered as in the `.pomdp` file."""
    with _document(layout.model, discount, stream) as document:
        document.variables({"state": (layout.size, False)}, layout.outcome_count, layout.action_count)
        with document.section("InitialStateBelief"):
            document.table("state_0", "null", [(EACH, " ".join(numerals.texts(layout.start)))])
        with document.section("StateTransitionFunction"):
            document.table("state_1", "attempt state_0", _sparse(layout.transitions(), "s", numerals))
        with document.section("ObsFunction"):
            document.table("outcome", "attempt state_1", _sparse(layout.observations(), "o", numerals))
        with document.section("RewardFunction"):
            document.table("reward", "attempt state_0", _rewards(*layout.charges(discount), numerals))


def _rewards(usual: float, costs: list[Costs], numerals: Numerals) -> _Rows:
    yield "* *", numerals.text(-usual)
    for action, states, amounts in costs:
        for state, reward in zip(states.tolist(), numerals.texts(-amounts), strict=True):
            yield f"{_action(action)} s{state}", reward


def write_factored(layout: Factored, discount: float, stream: BinaryIO, numerals: Numerals) -> None:
    """An observed variable and a hidden one."""
    model, hidden = layout.model, layout.hidden_name
    names = {"action": "attempt", "seen": "seen_0", "hidden": f"{hidden}_0"}
    names |= {"next_seen": "seen_1", "next_hidden": f"{hidden}_1"}

    def rows(variable: str, factor: Factor) -> _Rows:
        letters = [
            *("a" if parent == "action" else "s" for parent in factor.parents),
            "o" if variable == "outcome" else "s",
        ]
        sign = -1 if variable == "reward" else 1
        for places, values in factor.rows:
            words = (
                place if isinstance(place, str) else f"{letter}{place}"
                for letter, place in zip(letters, places, strict=False)
            )
            if values is None:
                text = "identity"
            else:
                text = (
                    numerals.text(sign * values)
                    if isinstance(values, float)
                    else " ".join(numerals.texts(sign * values))
                )
            yield " ".join(words), text

    def table(variable: str, factor: Factor) -> None:
        document.table(variable, " ".join(names[parent] for parent in factor.parents) or "null", rows(variable, factor))

    with _document(model, discount, stream) as document:
        sizes = {"seen": (len(layout.known), True), hidden: (model.size, False)}
        document.variables(sizes, layout.outcome_count, model.action_count)
        with document.section("InitialStateBelief"):
            for role, chances in zip(("seen", "hidden"), layout.start(), strict=True):
                table(names[role], Factor((), [((EACH,), chances)]))
        with document.section("StateTransitionFunction"):
            table(names["next_seen"], layout.seen_moves())
            table(names["next_hidden"], layout.hidden_moves())
        with document.section("ObsFunction"):
            table("outcome", layout.observations())
        with document.section("RewardFunction"):
            table("reward", layout.costs(discount))
