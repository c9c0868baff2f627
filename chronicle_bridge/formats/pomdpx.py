"""APPL's POMDPX format, in a flat and a factored encoding."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from lxml import etree

from chronicle_bridge.formats.ahead import AheadLayout
from chronicle_bridge.formats.layout import Entries, Layout, number_text, texts
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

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
def _document(model: GoalPomdp, discount: float, stream: BinaryIO) -> Iterator[_Document]:
    with etree.xmlfile(stream, encoding="UTF-8") as xml:
        xml.write_declaration()
        with xml.element("pomdpx", version="1.0", id="chronicle"):
            xml.write("\n")
            document = _Document(xml)
            document.leaf("Description", f"Chronicle Bridge export, format version 1, model {model.fingerprint}")
            document.leaf("Discount", number_text(discount))
            yield document
    stream.write(b"\n")


def _action(event: int | None) -> str:
    return "*" if event is None else f"a{event}"


def _sparse(blocks: Iterable[Entries], column_letter: str) -> Iterator[tuple[str, str]]:
    for event, rows, columns, chances in blocks:
        action = _action(event)
        for row, column, chance in zip(rows.tolist(), columns.tolist(), texts(chances), strict=True):
            yield f"{action} s{row} {column_letter}{column}", chance


def _certain(size: int, index: int) -> _Rows:
    return [("-", " ".join(texts((np.arange(size) == index) * 1.0)))]


def write(layout: Layout | AheadLayout, discount: float, stream: BinaryIO) -> None:
    if isinstance(layout, Layout):
        _write_flat(layout, discount, stream)
    else:
        _write_ahead(layout, discount, stream)


def _write_flat(layout: Layout, discount: float, stream: BinaryIO) -> None:
    """One hidden state variable, numbered as in the `.pomdp` file."""
    model = layout.model
    with _document(model, discount, stream) as document:
        document.variables({"state": (layout.size, False)}, layout.done + 1, model.event_count)
        with document.section("InitialStateBelief"):
            document.table("state_0", "null", _certain(layout.size, layout.start))
        with document.section("StateTransitionFunction"):
            document.table("state_1", "attempt state_0", _sparse(layout.transitions(), "s"))
        with document.section("ObsFunction"):
            document.table("outcome", "attempt state_1", _sparse(layout.observations(), "o"))
        with document.section("RewardFunction"):
            dead = [(f"* s{state}", number_text(-model.dead_end_cost)) for state in layout.dead_ends()]
            document.table("reward", "attempt state_0", [("* *", "-1"), (f"* s{layout.goal}", "0"), *dead])


def _write_ahead(layout: AheadLayout, discount: float, stream: BinaryIO) -> None:
    """An observed variable for the story and the last outcome, and a hidden one for the coming world state."""
    model = layout.model
    with _document(model, discount, stream) as document:
        sizes = {"seen": (layout.size, True), "coming": (model.size, False)}
        document.variables(sizes, layout.done + 1, model.event_count)
        with document.section("InitialStateBelief"):
            document.table("seen_0", "null", _certain(layout.size, layout.start))
            document.table("coming_0", "null", [("-", " ".join(texts(layout.first_states())))])
        with document.section("StateTransitionFunction"):
            seen = (
                (f"{_action(event)} s{origin} - s{target}", " ".join(texts(chances)))
                for event, origin, target, chances in layout.seen_moves()
            )
            document.table("seen_1", "attempt seen_0 coming_0", seen)
            moves = (
                (f"s{origin} s{target}", chance)
                for origins, targets, chances in layout.world_moves()
                for origin, target, chance in zip(origins.tolist(), targets.tolist(), texts(chances), strict=True)
            )
            document.table("coming_1", "coming_0", moves)
        with document.section("ObsFunction"):
            outcomes = [(f"* s{seen} o{outcome}", "1") for seen, outcome in enumerate(layout.outcomes)]
            document.table("outcome", "attempt seen_1", outcomes)
        with document.section("RewardFunction"):
            rewards = (
                (f"{_action(event)} s{seen} -", " ".join(texts(0.0 - costs)))
                for event, seen, costs in layout.costs(discount)
            )
            document.table("reward", "attempt seen_0 coming_0", rewards)
