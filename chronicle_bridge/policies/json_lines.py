"""A controller for another process, over JSON lines."""

from __future__ import annotations

import json
from collections.abc import Iterable
from typing import Any, TextIO

from chronicle_bridge.base.errors import ChronicleError, InputError, unknown
from chronicle_bridge.policies.controller import Controller
from chronicle_bridge.policies.policy import Policy

_KEYS = ("hit", "reading", "reset")


def serve(policy: Policy, requests: Iterable[str], answers: TextIO, seed: int = 0) -> None:
    """Write the controller's state at once, and again after each request, until the requests end."""
    controller = policy.controller(seed)

    def answer(fields: dict[str, Any]) -> None:
        try:
            attempt = None if controller.done else controller.next_event()
        except ChronicleError as error:
            attempt, fields = None, {"error": str(error), **fields}
        belief = zip(policy.problem.states, controller.belief.tolist(), strict=True)
        fields |= {"attempt": attempt, "done": controller.done, "steps": controller.steps}
        fields |= {"recording": controller.recording, "story_state": controller.story_state}
        answers.write(json.dumps(fields | {"belief": {state: chance for state, chance in belief if chance}}) + "\n")
        answers.flush()

    answer({"protocol": 1})
    for line in requests:
        if line.strip():
            try:
                _apply(controller, line)
            except ChronicleError as error:
                answer({"error": str(error)})
            else:
                answer({})


def _apply(controller: Controller, line: str) -> None:
    try:
        request = json.loads(line.lstrip("\ufeff"))
    except (ValueError, RecursionError):
        request = None
    if not isinstance(request, dict):
        raise InputError('each line must be a JSON object, such as {"hit": false, "reading": "quiet"}')
    for key in request:
        if key not in _KEYS:
            raise InputError(unknown("key", key, _KEYS))
    if request.get("reset") is True:
        controller.reset(request.get("reading"))
    elif "hit" not in request and "reading" not in request:
        raise InputError("a request needs 'hit' or 'reading', or 'reset': true")
    else:
        controller.observe(request.get("hit"), request.get("reading"))
