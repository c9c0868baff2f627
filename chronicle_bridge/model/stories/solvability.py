"""Whether some policy is sure to record the story, and if not, why not."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.errors import LimitError, listed, quoted
from chronicle_bridge.model.interface import Verdict
from chronicle_bridge.model.stories.prospects import Prospects
from chronicle_bridge.model.stories.safety import Safety
from chronicle_bridge.model.stories.supports import SupportGraph

_EXAMPLE_SEARCH = 2000


def decide(safety: Safety) -> Verdict:
    prospects, product = safety.prospects, safety.product
    if prospects.secure[0]:
        return Verdict(True)
    if not product.dfa.live[0]:
        return Verdict(False, "the story accepts no recording at all")
    if not prospects.sure[0, product.chain.start]:
        return Verdict(False, _why_not_even_seeing(prospects))
    if safety.observation.full:
        return Verdict(True)
    graph = safety.needed_graph
    if isinstance(graph, LimitError):
        return Verdict(None, f"a robot that saw the world would be sure to finish; for this one, {graph}")
    return Verdict(True) if graph.winning[0] else Verdict(False, _why_not_unseeing(graph, safety))


def _names(prospects: Prospects, events: list[int]) -> str:
    return listed(prospects.product.problem.events[event] for event in events)


def _missing_events(prospects: Prospects, story_state: int, state: int) -> list[int]:
    """List the events that cannot occur after `state`, if the story cannot do without them."""
    product = prospects.product
    ahead = product.chain.descendants(product.chain.predict(np.arange(product.size) == state) > 0)
    occurs = product.chances[:, ahead].any(axis=1)
    usable, gone = np.flatnonzero(occurs).tolist(), np.flatnonzero(~occurs).tolist()
    if product.dfa.distances(usable)[story_state] >= 0:
        return []
    everything = set(range(product.event_count))
    vital = [event for event in gone[:50] if product.dfa.distances(everything - {event})[story_state] < 0]
    return vital or gone


def _why_not_even_seeing(prospects: Prospects) -> str:
    product = prospects.product
    if prospects.dead_end[0, product.chain.start]:
        if missing := _missing_events(prospects, 0, product.chain.start):
            return f"the story needs events that never occur after the start: {_names(prospects, missing)}"
        return "the world never offers the events in an order that tells the story"
    example = _path_to_dead_end(prospects)
    if example is None:
        return "every policy risks a dead end, from which the story cannot be completed"
    story_state, state, recording = example
    where = f"the world can reach {quoted(product.chain.state_name(state))}"
    where += f" with {_names(prospects, recording)} recorded" if recording else " with nothing recorded"
    if not product.dfa.live[story_state]:
        cause = "and no recording that starts like that tells the story"
    elif missing := _missing_events(prospects, story_state, state):
        cause = f"and then {_names(prospects, missing)} can never occur"
    else:
        cause = "and then the story cannot be completed"
    return f"every policy risks a dead end. For example, {where}, {cause}"


def _path_to_dead_end(prospects: Prospects) -> tuple[int, int, list[int]] | None:
    """Follow a careful robot through the pairs that are not sure, until it meets a dead end."""
    product = prospects.product
    outlook = np.where(prospects.dead_end, -1e6, prospects.sure)
    recordings: dict[tuple[int, int], list[int]] = {(0, product.chain.start): []}
    queue = list(recordings)
    for story_state, state in queue:
        if prospects.dead_end[story_state, state]:
            return story_state, state, recordings[story_state, state]
        if len(queue) > _EXAMPLE_SEARCH:
            continue
        _, targets, weights = product.chain.successors(np.array([state]))
        chances, row = product.chances[:, targets], product.dfa.table[story_state]
        merits = (chances * outlook[np.ix_(row, targets)] + (1 - chances) * outlook[story_state, targets]) @ weights
        progress = (row != story_state) & product.dfa.live[row]
        event = int((merits + 1e-9 * progress * (chances @ weights)).argmax())
        for target, chance in zip(targets.tolist(), chances[event].tolist(), strict=True):
            for possible, following, clip in ((chance < 1, story_state, []), (chance > 0, int(row[event]), [event])):
                if possible and not prospects.sure[following, target] and (following, target) not in recordings:
                    recordings[following, target] = recordings[story_state, state] + clip
                    queue.append((following, target))
    return None


def _why_not_unseeing(graph: SupportGraph, safety: Safety) -> str:
    supports = [graph.stepper.unpack(support) for _, support in graph.keys]
    stuck = [node for node, attempts in enumerate(graph.attempts) if not attempts]
    losing = np.flatnonzero(~graph.winning).tolist()
    node = stuck[0] if stuck else max(losing, key=lambda node: int(supports[node].sum()))
    coming = np.flatnonzero(safety.product.chain.predict(supports[node]))
    return (
        f"a robot that saw the world would be sure to finish, but one that observes "
        f"{quoted(safety.observation.label)} cannot always tell which of "
        f"{listed(map(safety.product.chain.state_name, coming.tolist()))} comes next, "
        "and must then risk a dead end or wait for ever"
    )
