"""APPL's DESPOT, through our small program in `solvers/despot`."""

from __future__ import annotations

import math
import os
from typing import ClassVar

import numpy as np

from chronicle_bridge.backends import runner
from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import DISCOUNT, OR_ZERO, Backend, Option, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.base.errors import SolverError, quoted
from chronicle_bridge.base.files import writing
from chronicle_bridge.base.limits import Limit
from chronicle_bridge.drivers import despot_build, regrets
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.layouts.choice import has_more_states, list_states
from chronicle_bridge.model.layouts.interface import meant_actions
from chronicle_bridge.model.plans import Planner

_SETTING = "CHRONICLE_BRIDGE_DESPOT"
_PROTOCOL = 1
_FIRST_USAGE = "MODEL.pomdpx"
"""A program of the first release answers our arguments with its usage, which has this word."""
_REBUILD = "its program was built by another version of Chronicle Bridge; run chronicle-bridge build-despot again"
_DEEPEST = 500
_ROLLOUTS = ("majority", "mode", "random")
_STATES = Limit(500_000, "exported states")


class Despot(Backend):
    homepage, licence = "https://github.com/AdaCompNUS/despot", "GPL-3.0, non-commercial"
    online = True
    options: ClassVar = {
        "discount": DISCOUNT,
        "particles": Option(
            int, None, "the number of scenarios; by default 100, and up to 500 with a long --step-time"
        ),
        "depth": Option(int, None, "the depth of the search and its rollouts; by default twice the time scale", 1),
        "rewards": Option(
            str, "regret", "what a step loses against a seeing robot, or its plain cost", choices=("regret", "plain")
        ),
        "lower": Option(
            str, "blind", "the lower bound, or a policy to roll out before it", choices=("blind", *_ROLLOUTS, "trivial")
        ),
        "upper": Option(str, "mdp", "the upper bound", choices=("mdp", "trivial")),
        "pruning": Option(float, 0.0, "the pruning constant", OR_ZERO),
        "trials": Option(int, None, "trials a move, in place of --step-time; repeatable from the seed"),
        "seed": Option(int, 0, "varies the scenarios, and leaves the episodes alone", OR_ZERO),
    }

    def locate(self) -> Installation:
        built = despot_build.default_path()
        if not os.environ.get(_SETTING) and built.is_file():
            return Installation.of_program(built)
        try:
            return self.find_program(despot_build.PROGRAM, _SETTING)
        except SolverError:
            if os.environ.get(_SETTING):
                raise
            raise self.missing("install its library, then run chronicle-bridge build-despot PREFIX") from None

    def unsuited(self, model: Model, named: bool) -> str | None:
        if has_more_states(model, _STATES.most):
            return str(_STATES.refusal("its table of steps"))
        return None

    def solve(self, job: Job) -> Solution:
        job.model.seeing_by(job.deadline)
        options = job.options
        informed = options["upper"] == "mdp" or options["lower"] in ("majority", "mode")
        given = f"{regrets.HELP}, in its bounds" if informed else None
        given = f"{regrets.HELP}, in its rewards" if options["rewards"] == "regret" else given
        return Solution(_DespotPlanner(job), wall_clock=options["trials"] is None, help=given)


def _particles(seconds: float) -> int:
    """In a short move, more trials are worth more than more scenarios."""
    return min(500, max(100, round(1000 * math.sqrt(seconds))))


class _DespotPlanner(Planner):
    """Sends the exact belief with every question, so DESPOT has none of its own to lose."""

    def __init__(self, job: Job) -> None:
        from chronicle_bridge.drivers.despot_tables import Tables

        options, model, path = job.options, job.model, job.folder / "tables.bin"
        discount = options["discount"] or model.default_discount()
        self.layout = list_states(model)
        with writing(path), path.open("wb") as stream:
            Tables(self.layout, discount, options).write(stream)
        settings = {
            "tables": path.name,
            "discount": discount,
            "particles": options["particles"] or _particles(0 if options["trials"] else job.budget.step_seconds),
            "depth": options["depth"] or min(_DEEPEST, round(max(2 * model.time_scale, 1 / (1 - discount), 2))),
            "pruning": options["pruning"],
            "rollout": options["lower"] if options["lower"] in _ROLLOUTS else "none",
            "seconds": job.budget.step_seconds,
            "trials": options["trials"] or 0,
        }
        self.seed = options["seed"]
        self.patience = runner.GRACE_SECONDS + (job.budget.seconds if options["trials"] else job.budget.step_seconds)
        arguments = [f"{name}={value}" for name, value in settings.items()]
        self.program = job.start([job.installation.where, *arguments], None, talk=True)
        try:
            self._await_greeting(job.remaining + runner.GRACE_SECONDS)
        except BaseException:
            self.close()
            raise
        finally:
            path.unlink()

    def _await_greeting(self, seconds: float) -> None:
        try:
            greeting = self.program.ask(None, seconds, "word that the model loaded")
        except SolverError as error:
            raise SolverError(_REBUILD) if _FIRST_USAGE in str(error) else error from None
        if greeting != f"ready {_PROTOCOL} {self.layout.size} {self.layout.action_count}":
            raise SolverError(f"it greeted with {quoted(greeting)}: {_REBUILD}")

    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        support = np.flatnonzero(belief)
        pairs = zip(self.layout.numbers(story_state, support).tolist(), belief[support].tolist(), strict=True)
        weights = " ".join(f"{state} {weight:.9g}" for state, weight in pairs)
        question = f"plan {(seed + self.seed * 2654435761) % 2**32} {len(support)} {weights}"
        answer = self.program.ask(question, self.patience, "an action")
        kind, _, number = answer.partition(" ")
        if kind != "action" or not number.isdecimal():
            raise SolverError(f"it answered {quoted(answer)} in place of an action")
        if int(number) >= self.layout.action_count:
            raise SolverError(f"it chose {number}, and there are {self.layout.action_count} actions")
        return int(meant_actions(self.layout.model, story_state, np.array([int(number)]))[0])

    def close(self) -> None:
        self.program.close()
