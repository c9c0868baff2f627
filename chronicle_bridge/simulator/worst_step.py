"""The most that one step of a policy can lose, where the robot sees the hidden state and its choices can be listed."""

from __future__ import annotations

import numpy as np

from chronicle_bridge.base.arrays import Bools, Floats
from chronicle_bridge.model.interface import FINITE_BELOW
from chronicle_bridge.policies.actors import Actor

_LISTED_CELLS = 20_000_000
_MOST_PUSHES = 600


def worst_step(actor: Actor, values: Floats) -> float | None:
    """Measure against the table `values`. `None` says that the choices cannot be listed."""
    model = actor.model
    if not model.full or model.known_count * model.size * model.action_count > _LISTED_CELLS:
        return None
    counted, taken, losses = model.sure & ~model.goal, {}, model.goal * 0.0
    for known in np.flatnonzero(counted.any(axis=1)).tolist():
        if (repertoire := actor.repertoire(known)) is None:
            return None
        used = repertoire.any(axis=0)
        actions, chosen = model.open_actions(known)[used], repertoire.T[used]
        taken[known] = dict(zip(actions.tolist(), chosen, strict=True))
        lost = np.abs(model.action_costs(values, known, actions) - values[known])
        if not model.harmless:
            lost[model.after(~model.sure, known, actions) > 0] = FINITE_BELOW
        losses[known] = np.where(chosen.any(axis=0), (lost * chosen).max(axis=0, initial=0), FINITE_BELOW)
    if (losses[counted] > 1e-9 * np.abs(values[counted])).any():
        counted &= _reached(actor, taken)
    return float(losses[counted].max(initial=0))


def _reached(actor: Actor, taken: dict[int, dict[int, Bools]]) -> Bools:
    """Mark the states that the policy can reach; or all of them, if that would take long to find."""
    model, pushes = actor.model, 0
    reached, fresh = np.zeros((2, model.known_count, model.size), dtype=bool)
    fresh[model.start.known, model.start.states] = True
    pending = set(model.start.known.tolist())
    while pending:
        pending.remove(known := min(pending))
        frontier, fresh[known] = fresh[known] & ~model.goal[known], False
        reached[known] |= frontier
        for action, states in taken.get(known, {}).items():
            if (origins := frontier & states).any():
                if (pushes := pushes + 1) > _MOST_PUSHES:
                    return np.ones_like(reached)
                for _, following, weights in model.predict(origins[None] * 1.0, known, action):
                    if (added := (weights[0] > 0) & ~reached[following]).any():
                        fresh[following] |= added
                        pending.add(following)
    return reached
