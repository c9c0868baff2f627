"""Problems from files, and their models. Only this module knows every kind."""

from __future__ import annotations

from pathlib import Path

from chronicle_bridge.base.files import PathLike
from chronicle_bridge.model.interface import Model
from chronicle_bridge.model.problem import Problem
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp
from chronicle_bridge.model.stories.problem import StoryProblem
from chronicle_bridge.problem_file.sources import Sources, locate


def open_model(problem: Problem, observe: str) -> Model:
    assert isinstance(problem, StoryProblem)
    return GoalPomdp(problem, observe)


def reopen_problem(path: Path, contents: dict[str, bytes]) -> Problem:
    """Read a problem from the `files` that it once had. `path` names the main one in messages."""
    sources = Sources(path.parent, contents)
    return StoryProblem(sources.problem(path), path.stem, sources)


def load_problem(path: PathLike) -> Problem:
    """Read a YAML or JSON problem file, or a bundled example by name."""
    return reopen_problem(locate(path), {})
