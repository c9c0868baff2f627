"""Whether some policy is sure to record the story, and if not, why not."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from chronicle_bridge.base.arrays import Bools
from chronicle_bridge.base.errors import LimitError, listed, quoted
from chronicle_bridge.model.interface import Verdict
from chronicle_bridge.model.stories.product import Product
from chronicle_bridge.model.stories.prospects import Prospects
from chronicle_bridge.model.stories.safety import Safety
from chronicle_bridge.model.stories.supports import SupportGraph
from chronicle_bridge.model.stories.wording import Wording
from chronicle_bridge.robots.clips import START

_EXAMPLE_SEARCH = 2000


def decide(safety: Safety) -> Verdict:
    prospects, product = safety.prospects, safety.product
    if prospects.secure[0]:
        return Verdict(True)
    if not product.graph.live[0]:
        return Verdict(False, _why_never(product))
    if not prospects.sure[0, product.start_belief > 0].all():
        return Verdict(False, _why_not_even_seeing(prospects))
    if safety.observation.full:
        return Verdict(True)
    graph = safety.needed_graph
    if isinstance(graph, LimitError):
        return Verdict(None, f"a robot that saw the world would be sure to finish; for this one, {graph}")
    return Verdict(True) if graph.winning[0] else Verdict(False, _why_not_unseeing(graph, safety))


def _names(product: Product, events: Iterable[int]) -> str:
    return listed(product.problem.events[event] for event in events)


def _why_never(product: Product) -> str:
    """Say why the story could not be told even if every attempt went as the robots wished."""
    team, dfa, origin = product.problem.team, product.problem.story.dfa, product.origin
    states = sorted(origin.story if origin else START)
    if origin and origin.footage and not states:
        return "no recording that starts with the footage so far tells the story"
    if not team or not dfa.live[0]:
        return "the story accepts no recording at all"
    reachable = np.zeros(len(product.chances), dtype=bool)
    reachable[sorted(team.events(origin.places if origin else team.start))] = True
    if missing := _needed(~reachable, lambda events: dfa.distances(np.flatnonzero(events).tolist())[states].max() >= 0):
        return f"the story needs events that no robot can reach: {_names(product, missing)}"
    return "the robots' options cannot bring them to the events in an order that tells the story"


def _needed(gone: Bools, suffice: Callable[[Bools], bool]) -> list[int]:
    """List the events that are `gone`, if the story cannot do without them; or just those that are each vital."""
    if suffice(~gone):
        return []
    events = np.flatnonzero(gone).tolist()
    return [event for event in events[:50] if not suffice(np.arange(len(gone)) != event)] or events


def _missing_events(product: Product, known: int, support: Bools) -> list[int]:
    """List the events that cannot occur after a state in `support`, if the story cannot do without them."""
    occurs = (product.chances > 0) @ product.chain.descendants(product.chain.may_follow(support))
    return _needed(~occurs, lambda events: product.graph.distances(events)[known] >= 0)


def _why_not_even_seeing(prospects: Prospects) -> str:
    product, start = prospects.product, prospects.product.start_belief > 0
    if prospects.dead_end[0, start].all():
        if missing := _missing_events(product, 0, start):
            return f"the story needs events that never occur after the start: {_names(product, missing)}"
        where = ", where the robots can be," if product.problem.team else ""
        return f"the world never offers the events{where} in an order that tells the story"
    example = _path_to_dead_end(prospects)
    if example is None:
        return "every policy risks a dead end, from which the story cannot be completed"
    known, state, recording = example
    where = f"the world can reach {quoted(product.chain.state_name(state))}"
    where += f" with {_names(product, recording)} recorded" if recording else " with nothing recorded"
    where += "".join(f", {quoted(robot)} at {quoted(place)}" for robot, place in Wording(product).places(known).items())
    if not product.graph.live[known]:
        cause = "and from there the robots cannot record the rest"
        cause = cause if product.problem.team else "and no recording that starts like that tells the story"
    elif missing := _missing_events(product, known, np.arange(product.size) == state):
        cause = f"and then {_names(product, missing)} can never occur"
    else:
        cause = "and then the story cannot be completed"
    return f"every policy risks a dead end. For example, {where}, {cause}"


def _path_to_dead_end(prospects: Prospects) -> tuple[int, int, list[int]] | None:
    """Follow a careful robot through the pairs that are not sure, until it meets a dead end."""
    product, graph = prospects.product, prospects.graph
    outlook = np.where(prospects.dead_end, -1e6, prospects.sure)
    starts = np.flatnonzero((product.start_belief > 0) & ~prospects.sure[0]).tolist()
    recordings: dict[tuple[int, int], list[int]] = {(0, state): [] for state in starts}
    queue = list(recordings)
    for known, state in queue:
        if prospects.dead_end[known, state]:
            return known, state, recordings[known, state]
        if len(queue) > _EXAMPLE_SEARCH:
            continue
        _, targets, chances = product.chain.successors(np.array([state]))
        actions = product.distinct_attempts(known)
        following, weights = graph.following[known, actions], product.weights(actions, targets)
        progress = (following != known) & graph.live[following]
        merits = weights * (outlook[following[:, :, None], targets] + 1e-9 * progress[:, :, None])
        best = int((merits.sum(axis=1) @ chances).argmax())
        for place, signal in np.argwhere(weights[best].T > 0).tolist():
            pair = int(following[best, signal]), int(targets[place])
            if not prospects.sure[pair] and pair not in recordings:
                recordings[pair] = recordings[known, state] + graph.clips(int(actions[best]), signal)
                queue.append(pair)
    return None


def _why_not_unseeing(graph: SupportGraph, safety: Safety) -> str:
    supports = [graph.stepper.unpack(support) for _, support in graph.keys]
    stuck = [node for node, attempts in enumerate(graph.attempts) if not attempts]
    losing = np.flatnonzero(~graph.winning).tolist()
    node = stuck[0] if stuck else max(losing, key=lambda node: int(supports[node].sum()))
    coming = np.flatnonzero(safety.product.chain.may_follow(supports[node]))
    return (
        f"a robot that saw the world would be sure to finish, but one that observes "
        f"{quoted(safety.observation.label)} cannot always tell which of "
        f"{listed(map(safety.product.chain.state_name, coming.tolist()))} comes next, "
        "and must then risk a dead end or wait for ever"
    )
