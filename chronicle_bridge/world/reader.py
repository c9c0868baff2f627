"""The `world` and `sensors` sections of a problem file."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.arrays import Bools, Ints
from chronicle_bridge.base.errors import quoted, unknown
from chronicle_bridge.problem_file import numbers
from chronicle_bridge.problem_file.nodes import Node
from chronicle_bridge.problem_file.sources import Sources
from chronicle_bridge.world.chain import Chain, Part
from chronicle_bridge.world.rows import Rows
from chronicle_bridge.world.world import Sensor, World

_PART_KEYS = ("start", "transitions")


@dataclass
class _Block:
    """A part as written. `numbers` maps each state's name to its number, or to -1 if it is unreachable."""

    part: Part
    numbers: dict[str, int]
    events: Node | None


def read_world(node: Node, sensors: Node | None, sources: Sources) -> World:
    has_parts = "parts" in node.mapping("world")
    if has_parts:
        fields = node.fields("a world of parts", ["parts"], ["joint_events"])
        blocks = {
            name: _read_block(name, part.fields(f"part {quoted(name)}", _PART_KEYS, ["events"]), sources)
            for name, part in fields["parts"].mapping("parts").items()
        }
        if not blocks:
            raise fields["parts"].error("parts is empty")
    else:
        fields = node.fields("world", _PART_KEYS, ["events", "joint_events", "parts"])
        blocks = {"": _read_block("", fields, sources)}
    subject = f"{node.where(node.key_line)}: the world"
    limits.WORLD_STATES.check(math.prod(len(block.part.states) for block in blocks.values()), subject)
    chain = Chain(tuple(block.part for block in blocks.values()))
    matcher = _Matcher(chain, blocks, has_parts)

    owned = _read_events(list(blocks.values()))
    joint = fields["joint_events"].mapping("joint_events") if "joint_events" in fields else {}
    if not owned and not joint:
        raise node.key_error("the world has no events, so the robot has nothing to attempt")
    limits.TABLE_CELLS.check((len(owned) + len(joint)) * chain.size, subject)
    chances = np.zeros((len(owned) + len(joint), chain.size))
    for row, (part, by_state) in enumerate(owned.values()):
        own = np.zeros(chain.shape[part] + 1)  # the extra place takes unreachable states
        own[list(by_state)] = list(by_state.values())
        chances[row] = own[chain.coordinate(part)]
    for row, (event, rules) in enumerate(joint.items(), len(owned)):
        if event in owned:
            raise rules.key_error(f"the event {quoted(event)} is already listed under events")
        read = [rule.fields(f"a rule of {quoted(event)}", [], ["when", "probability"]) for rule in rules.items()]
        levels = [numbers.probability(rule["probability"]) if "probability" in rule else 1.0 for rule in read]
        chances[row] = np.array([*levels, 0.0])[matcher.first_match(read)]

    named = sensors.mapping("sensors") if sensors else {}
    read_sensors = {name: _read_sensor(name, rules, matcher, sources) for name, rules in named.items()}
    return World(chain, (*owned, *joint), chances, read_sensors)


def _read_block(name: str, fields: dict[str, Node], sources: Sources) -> _Block:
    table = fields["transitions"]
    if isinstance(table.value, str):
        table = sources.matrix(table)
    rows = table.mapping("transitions")
    if not rows:
        raise table.key_error("transitions is empty")
    index = {state: number for number, state in enumerate(rows)}
    counts, columns, chances = [], [], []
    for state, row in rows.items():
        what = f"the row of {quoted(state)}"
        cells = row.mapping(what)
        for target, cell in cells.items():
            if target not in index:
                raise cell.key_error(f"{quoted(target)} has no row of its own: {unknown('state', target, index)}")
            columns.append(index[target])
        counts.append(len(cells))
        chances += numbers.distribution(row, cells.values(), what, sources.warnings)
    matrix = Rows.build(counts, columns, chances, len(rows))
    start = fields["start"].lookup("state", index)
    kept, names = matrix.reachable(start), list(rows)
    states = tuple(names[number] for number in kept.tolist())
    index = dict.fromkeys(names, -1) | {state: number for number, state in enumerate(states)}
    return _Block(Part(name, states, index[names[start]], matrix.restricted(kept)), index, fields.get("events"))


def _read_events(blocks: list[_Block]) -> dict[str, tuple[int, dict[int, float]]]:
    """Map each event to its part, and to its chance in that part's states."""
    events: dict[str, tuple[int, dict[int, float]]] = {}
    for part, block in enumerate(blocks):
        for state, node in (block.events.mapping("events") if block.events else {}).items():
            number = node.lookup_key("state", state, block.numbers)
            if isinstance(node.value, dict):
                entries = [(name, cell, numbers.probability(cell)) for name, cell in node.value.items()]
            else:
                entries = [] if node.empty else [(item.text("an event"), item, 1.0) for item in node.items()]
            for event, place, chance in entries:
                owner, by_state = events.setdefault(event, (part, {}))
                if owner != part:
                    raise place.error(
                        f"the event {quoted(event)} already belongs to part {quoted(blocks[owner].part.name)}; "
                        "an event of several parts goes under joint_events"
                    )
                by_state[number] = chance
    return events


def _read_sensor(name: str, node: Node, matcher: _Matcher, sources: Sources) -> Sensor:
    if name in ("full", "hidden") or "," in name or name != name.strip():
        raise node.key_error(
            f"a sensor cannot be called {quoted(name)}: --observe gives 'full', 'hidden' and commas a meaning"
        )
    rules = [rule.fields(f"a rule of sensor {quoted(name)}", ["emits"], ["when"]) for rule in node.items()]
    readings: dict[str, int] = {}
    counts, columns, chances = [], [], []
    for rule in rules:
        emits = rule["emits"]
        if isinstance(emits.value, dict):
            emitted = list(emits.value)
            chances += numbers.distribution(emits, emits.value.values(), "emits", sources.warnings)
        else:
            emitted = [emits.text("emits")]
            chances.append(1.0)
        counts.append(len(emitted))
        columns += [readings.setdefault(reading, len(readings)) for reading in emitted]
    matched = matcher.first_match(rules)
    if (unmatched := matched == len(rules)).any():
        state = matcher.chain.state_name(int(unmatched.argmax()))
        raise node.key_error(
            f"no rule of sensor {quoted(name)} matches the state {quoted(state)}; "
            "a last rule without 'when' covers the rest"
        )
    return Sensor(tuple(readings), matched, Rows.build(counts, columns, chances, len(readings)))


@dataclass
class _Matcher:
    """Finds the states that a `when` describes."""

    chain: Chain
    blocks: dict[str, _Block]
    has_parts: bool

    def first_match(self, rules: list[dict[str, Node]]) -> Ints:
        """Give each state's first matching rule, or `len(rules)` if there is none."""
        matches = [self._conditions(rule.get("when")) for rule in rules]
        first = np.full(self.chain.size, len(rules))
        for number in reversed(range(len(rules))):
            first[self._states(matches[number])] = number
        return first

    def _conditions(self, when: Node | None) -> dict[int, list[int]]:
        if when is None:
            return {}
        if when.value is None:
            raise when.error("'when' is empty; leave it out to match every state")
        order = {name: number for number, name in enumerate(self.blocks)}
        named = when.mapping("with parts, 'when'") if self.has_parts else {"": when}
        conditions = {}
        for name, states in named.items():
            part = states.lookup_key("part", name, order)
            found = [item.lookup("state", self.blocks[name].numbers) for item in states.items()]
            conditions[part] = [number for number in found if number >= 0]
        return conditions

    def _states(self, conditions: dict[int, list[int]]) -> Bools | list[int]:
        if conditions and len(self.blocks) == 1:
            return conditions[0]
        matched = np.ones(self.chain.size, dtype=bool)
        for part, states in conditions.items():
            matched &= np.isin(self.chain.coordinate(part), states)
        return matched
