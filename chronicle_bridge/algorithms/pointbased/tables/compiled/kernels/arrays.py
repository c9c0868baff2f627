"""The groups of arrays that kernels share. Most have spare room at the end, and `counts` say how much is in use.

A *state* is numbered `observed * size + hidden`. A belief lists the states that it deems possible, in any order, and
their weights. All of them have the same observed state.
"""

from __future__ import annotations

from typing import NamedTuple

from chronicle_bridge.base.arrays import Array, Bools, Floats, Ints


class Dynamics(NamedTuple):
    """The transitions and the observations are sparse rows, numbered `action * len(goal) + state`."""

    move_edges: Ints
    move_states: Ints
    move_chances: Floats
    observation_edges: Ints
    observations: Ints
    likelihoods: Floats
    goal: Bools
    costs: Floats
    size: int
    observation_count: int
    discount: float


class Branches(NamedTuple):
    """The successors of one belief under one action, which are not normalised, and the workspace that finds them.

    An outcome is numbered `observed * observation_count + observation`. `work[0]` is a running count.
    """

    outcomes: Ints
    edges: Ints
    states: Array
    weights: Floats
    predicted: Floats
    reached: Ints
    slots: Ints
    work: Floats


class Beliefs(NamedTuple):
    """Belief i has the entries from `edges[i]` to `edges[i + 1]`."""

    edges: Ints
    states: Array
    weights: Floats


class Register(NamedTuple):
    """A hash table of beliefs. `buckets` has the latest belief with each hash, and `chain` the one before, or -1."""

    buckets: Ints
    chain: Ints
    counts: Ints
    workspace: Floats


class Links(NamedTuple):
    """Row `place * action_count + action` lists the points that follow the node expanded in that place."""

    edges: Ints
    heads: Ints
    chances: Floats


class Mixtures(NamedTuple):
    """Point p is a mixture of the nodes `members[starts[p]:ends[p]]`, and of a rest that costs at least `rest[p]`."""

    starts: Ints
    ends: Ints
    members: Array
    shares: Floats
    rest: Floats


class Plans(NamedTuple):
    """Each plan's alpha vector, observed state and first action, and its children as `[plan, rank, observation]`.

    `following[observed, action, rank]` lists the next observed states, padded with -1. `defaults` has a plan for each.
    A plan's *witness* is the belief at which it is improved: at first, the one for which it was made.
    """

    vectors: Floats
    witnesses: Array
    observed: Ints
    actions: Ints
    children: Array
    following: Ints
    defaults: Ints


class Pages(NamedTuple):
    """A copy of the vectors in single precision, laid out for searching, as `cells[page, hidden, lane]`.

    A page serves one observed state. `newest` has each one's latest page, and `older` the page before, or -1. `lanes`
    has the plan in each lane, and `places` the reverse. A cell holds `(cost - origin[state]) / unit`.
    `counts` has the number of plans and of pages.
    """

    cells: Array
    lanes: Ints
    newest: Ints
    older: Ints
    places: Ints
    origin: Floats
    unit: float
    counts: Ints
