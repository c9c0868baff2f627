"""A step's expected payoff, where the file lets it depend on how the step turns out."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from chronicle_bridge.base.arrays import Floats, Ints
from chronicle_bridge.model_file import limits
from chronicle_bridge.world.rows import Rows

Payoff = Callable[..., Floats]
"""Takes arrays of actions and states, then of next states and of observations as far as it needs them."""

_BATCH = 500_000


def expected(payoff: Payoff, moves: Rows, emissions: Rows, needs_next: bool, needs_seen: bool, subject: str) -> Floats:
    """Give `[action, state]` means, looking only at outcomes that can happen."""
    states, work = moves.width, np.arange(len(moves) + 1)
    if needs_seen:
        arrivals = np.repeat(work[:-1] // states * states, moves.counts) + moves.columns
        work = np.concatenate([[0], np.cumsum(emissions.counts[arrivals])])[moves.edges]
    elif needs_next:
        work = moves.edges
    limits.LOOKUPS.check(work[-1], subject)

    def means(rows: Ints) -> Floats:
        if not needs_next and not needs_seen:
            return payoff(*np.divmod(rows, states))
        owners, following, chances = moves.entries(rows)
        outcome = [*np.divmod(rows[owners], states), following]
        if needs_seen:
            places, seen, likelihoods = emissions.entries(outcome[0] * states + following)
            outcome = [*(part[places] for part in outcome), seen]
            owners, chances = owners[places], chances[places] * likelihoods
        values = payoff(*outcome)
        first = values[np.searchsorted(owners, np.arange(len(rows)))]  # so that equal values have an exact mean
        found = first + np.bincount(owners, chances * (values - first[owners]), len(rows))
        return np.where(np.abs(found) > 1e-15 * np.abs(first), found, 0.0)

    cuts = np.unique([*np.searchsorted(work, np.arange(0, work[-1], _BATCH)), len(moves)])
    return np.concatenate([means(np.arange(first, end)) for first, end in pairwise(cuts)]).reshape(-1, states)
