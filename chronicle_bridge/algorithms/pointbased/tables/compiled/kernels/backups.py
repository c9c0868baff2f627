"""Point-based backups of alpha vectors, one sparse belief at a time."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.arrays import (
    Beliefs,
    Branches,
    Dynamics,
    Pages,
    Plans,
)
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.belief_update import branch
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.jit import kernel, subroutine
from chronicle_bridge.base.arrays import Array, Floats, Ints


@subroutine
def best_plan(states: Array, weights: Floats, vectors: Floats, pages: Pages, work: Floats) -> tuple[int, float]:
    """Choose the plan that costs least at a belief, in single precision. Give it, and its cost in double precision."""
    size, width = vectors.shape[1], pages.lanes.shape[1]
    first, total, count = states[0] // size * size, 0.0, 0
    sums, shares = np.zeros(width, np.float32), np.zeros(len(states) + 3, np.float32)
    rows = np.zeros(len(states) + 3, np.int64)
    for i in range(len(states)):
        total += weights[i]
    for i in range(len(states)):
        if weights[i] > 1e-9 * total:
            rows[count], shares[count] = states[i] - first, weights[i] / total
            count += 1
    page = pages.newest[first // size]
    plan, least = pages.lanes[page, 0], np.float32(np.inf)
    while page >= 0:
        cells, lower = pages.cells[page], 0
        for lane in range(width):
            sums[lane] = 0
        for i in range(0, count, 4):  # four rows at a time save loads and stores
            a, b, c, d = np.uint32(rows[i]), np.uint32(rows[i + 1]), np.uint32(rows[i + 2]), np.uint32(rows[i + 3])
            p, q, r, s = shares[i], shares[i + 1], shares[i + 2], shares[i + 3]
            for lane in range(width):
                sums[lane] += p * cells[a, lane] + q * cells[b, lane] + r * cells[c, lane] + s * cells[d, lane]
        for lane in range(width):
            lower += sums[lane] < least
        for lane in range(width if lower else 0):
            if sums[lane] < least and pages.lanes[page, lane] >= 0:
                plan, least = pages.lanes[page, lane], sums[lane]
        page = pages.older[page]
        work[0] += (count + 12) * (width + 16) / 24
    cost = 0.0
    for i in range(len(states)):
        cost += weights[i] * vectors[plan, states[i] - first]
    work[0] += 100 + 3 * len(states)
    return plan, cost


@kernel
def costs_at(points: Ints, beliefs: Beliefs, vectors: Floats, pages: Pages, work: Floats, out: Floats) -> None:
    for i in range(len(points)):
        first, end = beliefs.edges[points[i]], beliefs.edges[points[i] + 1]
        out[i] = best_plan(beliefs.states[first:end], beliefs.weights[first:end], vectors, pages, work)[1]


@kernel
def file_plans(first: int, end: int, plans: Plans, pages: Pages) -> None:
    """Copy some plans' vectors to the pages. A plan that has no place takes the next lane of its observed state."""
    size, width = plans.vectors.shape[1], pages.lanes.shape[1]
    for plan in range(first, end):
        observed = plans.observed[plan]
        if pages.places[plan] < 0:
            page, lane = pages.newest[observed], 0
            if page < 0 or pages.lanes[page, width - 1] >= 0:
                pages.older[pages.counts[1]], page = page, pages.counts[1]
                pages.newest[observed], pages.counts[1] = page, page + 1
                for i in range(width):
                    pages.lanes[page, i] = -1
            while pages.lanes[page, lane] >= 0:
                lane += 1
            pages.lanes[page, lane], pages.places[plan] = plan, page * width + lane
        page, lane = pages.places[plan] // width, pages.places[plan] % width
        for s in range(size):
            pages.cells[page, s, lane] = (plans.vectors[plan, s] - pages.origin[observed * size + s]) / pages.unit


@kernel
def evaluate(first: int, end: int, plans: Plans, vectors: Floats, model: Dynamics, out: Branches) -> None:
    """Set the `vectors` of some plans, in order, to the cost of their action followed by their children's `vectors`."""
    size, later, edges = model.size, out.predicted, model.observation_edges
    for plan in range(first, end):
        observed, action = plans.observed[plan], plans.actions[plan]
        offset, following = action * len(model.goal), plans.following[observed, action]
        for rank in range(len(following)):
            start, children = following[rank] * size, plans.children[plan, rank]
            if start >= 0:
                for s in range(size):
                    total = 0.0
                    for j in range(np.uint64(edges[offset + start + s]), np.uint64(edges[offset + start + s + 1])):
                        child = np.uint32(children[np.uint32(model.observations[j])])
                        total += model.likelihoods[j] * vectors[child, s]
                    later[start + s] = 0 if model.goal[start + s] else total
                out.work[0] += 3 * size + edges[offset + start + size] - edges[offset + start]
        row = offset + observed * size
        for s in range(size):
            total = 0.0
            for j in range(np.uint64(model.move_edges[row + s]), np.uint64(model.move_edges[row + s + 1])):
                total += model.move_chances[j] * later[np.uint32(model.move_states[j])]
            vectors[plan, s] = model.costs[action, observed * size + s] + model.discount * total
        out.work[0] += 30 + 2 * size + model.move_edges[row + size] - model.move_edges[row]
        for rank in range(len(following)):
            for s in range(size if following[rank] >= 0 else 0):
                later[following[rank] * size + s] = 0


@kernel
def pass_on(first: int, plans: Plans, arrivals: Floats, occupancy: Floats, model: Dynamics, out: Branches) -> None:
    """Move each plan's `arrivals[plan, hidden]` to its `occupancy`, and send them one step on to its children.

    This is the transpose of `evaluate`, latest plan first. It skips the plans before `first`, and drops tiny chances.
    """
    size, width = model.size, model.observation_count
    states, weights = np.zeros(size, np.int32), np.zeros(size)
    for plan in range(len(arrivals) - 1, first - 1, -1):
        observed, action, total, count = plans.observed[plan], plans.actions[plan], 0.0, 0
        for s in range(size):
            total += arrivals[plan, s]
        out.work[0] += 10 + size / 4
        if total > 1e-7:
            for s in range(size):
                if arrivals[plan, s] > 1e-7 * total:
                    states[count], weights[count] = observed * size + s, arrivals[plan, s]
                    occupancy[plan, s] += weights[count]
                    count += 1
                arrivals[plan, s] = 0
            for k in range(branch(states[:count], weights[:count], action, model, out)):
                after, rank = out.outcomes[k] // width, 0
                while plans.following[observed, action, rank] != after:
                    rank += 1
                child = plans.children[plan, rank, out.outcomes[k] % width]
                for i in range(out.edges[k], out.edges[k + 1]):
                    arrivals[child, out.states[i] - after * size] += model.discount * out.weights[i]


@kernel
def back_up(
    beliefs: Beliefs, slots: Ints, least_gain: float, plans: Plans, pages: Pages, model: Dynamics, out: Branches
) -> None:
    """Back up each belief, last first. Afterwards `slots` has the best plan at each.

    A plan that gains `least_gain` replaces the one in the belief's slot, if there is one with the same action.
    Otherwise it is added.
    """
    width, found = model.observation_count, np.zeros(len(out.outcomes), np.int64)
    for i in range(len(slots) - 1, -1, -1):
        states = beliefs.states[beliefs.edges[i] : beliefs.edges[i + 1]]
        weights = beliefs.weights[beliefs.edges[i] : beliefs.edges[i + 1]]
        observed, former, plan, chosen = states[0] // model.size, slots[i], pages.counts[0], -1
        slots[i], least = best_plan(states, weights, plans.vectors, pages, out.work)
        least -= least_gain
        for action in range(len(model.costs)):
            total, count = 0.0, branch(states, weights, action, model, out)
            for j in range(len(states)):
                total += weights[j] * model.costs[action, states[j]]
            for k in range(count):
                first, end = out.edges[k], out.edges[k + 1]
                found[k], cost = best_plan(
                    out.states[first:end], out.weights[first:end], plans.vectors, pages, out.work
                )
                total += model.discount * cost
            if total < least:
                chosen, least = action, total
                # An outcome that cannot happen at this belief borrows the child of one that can.
                for rank in range(plans.following.shape[2]):
                    after, borrowed = plans.following[observed, action, rank], False
                    for observation in range(width):
                        plans.children[plan, rank, observation] = plans.defaults[after]
                    for k in range(count):
                        if out.outcomes[k] // width == after:
                            for observation in range(0 if borrowed else width):
                                plans.children[plan, rank, observation] = found[k]
                            plans.children[plan, rank, out.outcomes[k] % width], borrowed = found[k], True
        if chosen >= 0:
            if former >= 0 and plans.actions[former] == chosen:
                for rank in range(plans.following.shape[2]):
                    for observation in range(width):
                        plans.children[former, rank, observation] = plans.children[plan, rank, observation]
                plan = former
            else:
                plans.observed[plan], plans.actions[plan] = observed, chosen
                pages.counts[0], pages.places[plan] = plan + 1, -1
                for s in range(model.size):
                    plans.witnesses[plan, s] = 0
                for j in range(len(states)):
                    plans.witnesses[plan, states[j] - observed * model.size] = weights[j]
            slots[i] = plan
            evaluate(plan, plan + 1, plans, plans.vectors, model, out)
            file_plans(plan, plan + 1, plans, pages)
            out.work[0] += 4 * model.size
