"""Value iteration and simulation on the finite model whose states are the nodes."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import Links, Mixtures
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.jit import kernel, subroutine
from chronicle_bridge.base.arrays import Floats, Ints


@subroutine
def interpolate(
    point: int, mixtures: Mixtures, node_values: Floats, bounds: Floats, values: Floats, row: Floats
) -> float:
    """Set the point's `values` to its mixture's, or to its known `bounds` if those are higher. Give their least."""
    least, actions = np.inf, len(row)
    for action in range(actions):
        row[action] = mixtures.rest[point, action]
    for j in range(np.uint64(mixtures.starts[point]), np.uint64(mixtures.ends[point])):
        share, member = mixtures.shares[j], np.uint32(mixtures.members[j])
        for action in range(actions):
            row[action] += share * node_values[member, action]
    for action in range(actions):
        value = values[point, action] = row[action] if row[action] > bounds[point, action] else bounds[point, action]
        least = value if value < least else least
    return least


@kernel
def interpolate_all(points: Ints, mixtures: Mixtures, node_values: Floats, values: Floats) -> None:
    row = np.zeros(values.shape[1])
    for i in range(len(points)):
        interpolate(points[i], mixtures, node_values, values, values, row)


@kernel
def sweep(
    order: Ints,
    links: Links,
    mixtures: Mixtures,
    costs: Floats,
    discount: float,
    node_bounds: Floats,
    point_bounds: Floats,
    node_values: Floats,
    point_values: Floats,
) -> None:
    """Make a Gauss-Seidel sweep over the expanded nodes, latest first. No value is set below its known bound."""
    actions = costs.shape[1]
    least, known, row = np.zeros(len(point_values)), np.zeros(len(point_values)), np.zeros(actions)
    for place in range(len(order) - 1, -1, -1):
        for action in range(actions):
            later = 0.0
            for i in range(links.edges[place * actions + action], links.edges[place * actions + action + 1]):
                point = links.heads[i]
                if not known[point]:
                    least[point] = interpolate(point, mixtures, node_values, point_bounds, point_values, row)
                    known[point] = 1
                later += links.chances[i] * least[point]
            value, bound = costs[place, action] + discount * later, node_bounds[order[place], action]
            node_values[order[place], action] = value if value > bound else bound


@kernel
def walk(
    starts: Ints,
    links: Links,
    mixtures: Mixtures,
    places: Ints,
    values: Floats,
    discount: float,
    temperature: float,
    length: int,
    draws: Floats,
    visits: Floats,
) -> int:
    """Play the softmin policy of the points' `values`, for a step with each row of `draws`. Give the episodes played.

    `visits` counts the arrivals at each node by action. An episode ends by the discount, after `length` steps, or where
    it leaves the expanded nodes.
    """
    actions, odds = values.shape[1], np.zeros(values.shape[1])
    episodes, point, steps = 0, -1, 0
    for step in range(len(draws)):
        if point < 0 or steps >= length:
            point, steps, episodes = starts[episodes % len(starts)], 0, episodes + 1
        least, total, chosen = np.inf, 0.0, 0
        for action in range(actions):
            least = values[point, action] if values[point, action] < least else least
        for action in range(actions):
            total += np.exp((least - values[point, action]) / temperature)
            odds[action] = total
        while chosen < actions - 1 and odds[chosen] < draws[step, 0] * total:
            chosen += 1
        left, node = draws[step, 1], -1
        for j in range(mixtures.starts[point], mixtures.ends[point]):
            left -= mixtures.shares[j]
            if left < 0:
                node = mixtures.members[j]
                break
        point, steps = -1, steps + 1
        if node >= 0:
            visits[node, chosen] += 1
        if node >= 0 and places[node] >= 0:
            left, row = draws[step, 2] / discount, places[node] * actions + chosen
            for i in range(links.edges[row], links.edges[row + 1]):
                left -= links.chances[i]
                if left < 0:
                    point = links.heads[i]
                    break
    return episodes
