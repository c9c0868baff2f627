"""APPL's DESPOT, through our small program in `solvers/despot`."""

from __future__ import annotations

import os
from typing import ClassVar

import numpy as np

from chronicle_bridge.backends import runner
from chronicle_bridge.backends.installation import Installation
from chronicle_bridge.backends.interface import DISCOUNT, OR_ZERO, Backend, Option, Solution
from chronicle_bridge.backends.job import Job
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.base.errors import SolverError, quoted
from chronicle_bridge.drivers import despot_build
from chronicle_bridge.formats.layout import Layout, has_more_states
from chronicle_bridge.model.plans import Planner
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp

_SETTING = "CHRONICLE_BRIDGE_DESPOT"
_PROTOCOL = 1
_DEEPEST = 500
_MOST_STATES = 2**15
"""DESPOT's POMDPX class lists its states, which its informed bounds need, only up to this many."""


class Despot(Backend):
    homepage, licence = "https://github.com/AdaCompNUS/despot", "GPL-3.0, non-commercial"
    online = True
    options: ClassVar = {
        "discount": DISCOUNT,
        "particles": Option(int, 500, "the number of scenarios"),
        "depth": Option(int, None, "the depth of the search and its rollouts; by default 1 / (1 - discount)", 1),
        "lower": Option(
            str,
            None,
            "the lower bound; by default trivial, or majority if there are dead ends",
            choices=("majority", "mode", "random", "trivial"),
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

    def unsuited(self, model: GoalPomdp, named: bool) -> str | None:
        if has_more_states(model, _MOST_STATES):
            return f"its bounds need at most {_MOST_STATES:,} exported states"
        return None

    def solve(self, job: Job) -> Solution:
        return Solution(_DespotPlanner(job), wall_clock=job.options["trials"] is None)


class _DespotPlanner(Planner):
    """Sends the exact belief with every question, so DESPOT has none of its own to lose."""

    def __init__(self, job: Job) -> None:
        options, self.layout = dict(job.options), Layout(job.model)
        export = job.export(".pomdpx", "despot", options["discount"])
        options["depth"] = options["depth"] or min(_DEEPEST, max(2, round(1 / (1 - (export.discount or 0)))))
        # The trivial bound values all that is unexplored as a dead end, which would make a gamble look good.
        options["lower"] = options["lower"] or ("trivial" if job.model.prospects.harmless else "majority")
        settings = {name: options[name] for name in ("particles", "depth", "pruning")}
        settings |= {name: options[name].upper() for name in ("lower", "upper")}
        settings |= {"seconds": job.budget.step_seconds, "trials": options["trials"] or 0}
        self.seed = options["seed"]
        self.patience = runner.GRACE_SECONDS + (job.budget.seconds if options["trials"] else job.budget.step_seconds)
        arguments = [f"{name}={value}" for name, value in settings.items()]
        self.program = job.start([job.installation.where, export.path.name, *arguments], None, talk=True)
        try:
            greeting = self.program.ask(None, job.remaining + runner.GRACE_SECONDS, "word that the model loaded")
            if greeting != f"ready {_PROTOCOL} {self.layout.size} {job.model.event_count}":
                raise SolverError(f"it greeted with {quoted(greeting)}; run chronicle-bridge build-despot again")
        except BaseException:
            self.close()
            raise

    def choose(self, belief: Floats, story_state: int, seed: int) -> int:
        support = np.flatnonzero(belief)
        pairs = zip(self.layout.number[story_state, 0, support].tolist(), belief[support].tolist(), strict=True)
        weights = " ".join(f"{state} {weight:.9g}" for state, weight in pairs)
        question = f"plan {(seed + self.seed * 2654435761) % 2**32} {len(support)} {weights}"
        answer = self.program.ask(question, self.patience, "an action")
        kind, _, event = answer.partition(" ")
        if kind != "action" or not event.isdecimal():
            raise SolverError(f"it answered {quoted(answer)} in place of an action")
        return int(event)

    def close(self) -> None:
        self.program.close()
