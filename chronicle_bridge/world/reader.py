"""The `world` and `sensors` sections of a problem file."""

from __future__ import annotations

import math

import numpy as np

from chronicle_bridge.base import limits
from chronicle_bridge.base.errors import quoted
from chronicle_bridge.problem_file import numbers
from chronicle_bridge.problem_file.nodes import Node
from chronicle_bridge.problem_file.sources import Sources
from chronicle_bridge.world.chain import Chain
from chronicle_bridge.world.parts import Block, read_block, with_virtual_starts
from chronicle_bridge.world.rules import RuleReader
from chronicle_bridge.world.world import World


def read_world(node: Node, sensors: Node | None, sources: Sources) -> World:
    fields = node.mapping("world")
    if "parts" in fields:
        written = node.fields("a world of parts", ["parts"], ["joint_events"])["parts"].mapping("parts")
        blocks = {name: read_block(name, part, f"part {quoted(name)}", sources) for name, part in written.items()}
        if not blocks:
            raise fields["parts"].error("parts is empty")
    else:
        blocks = {"": read_block("", node, "world", sources, ("joint_events", "parts"))}
    parts = with_virtual_starts([block.part for block in blocks.values()])
    subject = f"{node.where(node.key_line)}: the world"
    limits.WORLD_STATES.check(math.prod(len(part.states) for part in parts), subject)
    chain = Chain(parts)
    rules = RuleReader(chain, blocks, "parts" in fields, sources.warnings)

    owned = _read_events(list(blocks.values()), sources.warnings)
    joint = fields["joint_events"].mapping("joint_events") if "joint_events" in fields else {}
    if not owned and not joint:
        raise node.key_error("the world has no events, so the robot has nothing to attempt")
    limits.TABLE_CELLS.check((len(owned) + len(joint)) * chain.size, subject)
    chances = np.zeros((len(owned) + len(joint), chain.size))
    for row, (part, by_state) in enumerate(owned.values()):
        own = np.zeros(chain.shape[part] + 1)  # the extra place takes unreachable states
        own[list(by_state)] = list(by_state.values())
        chances[row] = own[chain.coordinate(part)]
    for row, (event, written_rules) in enumerate(joint.items(), len(owned)):
        if event in owned:
            raise written_rules.key_error(f"the event {quoted(event)} is already listed under events")
        chances[row] = rules.joint_event(event, written_rules)

    named = sensors.mapping("sensors") if sensors else {}
    return World(chain, (*owned, *joint), chances, {name: rules.sensor(name, own) for name, own in named.items()})


def _read_events(blocks: list[Block], warnings: list[str]) -> dict[str, tuple[int, dict[int, float]]]:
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
                if isinstance(node.value, str | list) and numbers.looks_like_probability(event):
                    warnings.append(
                        f"{place.where()}: the event {quoted(event)} is named like a probability; "
                        f"for a chance, write {{event: {event}}}"
                    )
                owner, by_state = events.setdefault(event, (part, {}))
                if owner != part:
                    raise place.error(
                        f"the event {quoted(event)} already belongs to part {quoted(blocks[owner].part.name)}; "
                        "an event of several parts goes under joint_events"
                    )
                by_state[number] = chance
    return events
