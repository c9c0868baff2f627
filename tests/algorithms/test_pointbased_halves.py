"""The methods for large worlds, forced on in small ones."""

import math

import numpy as np
import pytest
from helpers import outcomes_of
from hypothesis import assume, given, settings
from reference import Dense, random_dense, seeds

import chronicle_bridge as cb
from chronicle_bridge.algorithms.pointbased.halves import split
from chronicle_bridge.algorithms.pointbased.improver import Improver
from chronicle_bridge.algorithms.pointbased.outcomes import Outcomes
from chronicle_bridge.algorithms.pointbased.paired import PairedBound
from chronicle_bridge.algorithms.pointbased.trails import back_up_trails
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp


def two_parts(seed):
    """Give a dense model, and the same as a file of two parts. The first has the sensor, and the second one event."""
    rng, one, other = np.random.default_rng(seed), random_dense(3 * seed, 3), random_dense(3 * seed + 1, 3)
    ones, others = np.ones(len(one.moves)), np.ones(len(other.moves))
    chances = np.vstack([np.kron(one.chances[:-1], others), np.kron(ones, other.chances[:1])])
    dense = Dense(np.kron(one.moves, other.moves), chances, np.kron(one.emits, others), one.story, one.accepts)
    fields, second, last = one.fields(), other.fields()["world"], f"e{len(chances) - 1}"
    for events in fields["world"]["events"].values():
        del events[last]
    second["events"] = {state: {last: events["e0"]} for state, events in second["events"].items()}
    parts = [("one", fields["world"]), ("other", second)][:: rng.choice([1, -1])]
    rules = [rule | {"when": {"one": rule["when"]}} for rule in fields["sensors"]["eye"]]
    return dense, fields | {"world": {"parts": dict(parts)}, "sensors": {"eye": rules}}


def paired_bounds(outcomes, halves):
    bound, found = PairedBound(outcomes, halves), []
    for _ in range(4):
        bound.refine(1e-5)
        found.append(bound.bound)
    return found


@pytest.mark.parametrize("observe", ["hidden", "eye"])
@settings(max_examples=25)
@given(seed=seeds)
def test_the_paired_bound_rises_to_the_optimum_and_never_past_it(seed, observe):
    dense, fields = two_parts(seed)
    assume(dense.solvable(observe) and 0 not in dense.accepts)
    assume(halves := split(outcomes := outcomes_of(fields, observe)))
    value = dense.value(observe) or cb.solve(cb.build_problem(dense.fields()), observe, time=5).upper_bound
    assert 0.98 * value <= max(paired_bounds(outcomes, halves)) <= value * (1 + 1e-6)


def blinking(start):
    parts = {
        name: {"start": start, "transitions": {"x": {"x": 0.7, "y": 0.3}, "y": {"x": 0.1, "y": 0.9}}, "events": events}
        for name, events in (("one", {"x": ["a"]}), ("other", {"x": {"b": 0.5}}))
    }
    return {"world": {"parts": parts}, "story": "supersequence(a) & supersequence(b)"}


def test_the_paired_bound_takes_an_uncertain_start():
    fields = blinking({"x": 0.25, "y": 0.75})
    solved, outcomes = cb.solve(cb.build_problem(fields), solver="pointbased:gap=1e-4"), outcomes_of(fields, "hidden")
    assert 0.995 * solved.lower_bound <= max(paired_bounds(outcomes, split(outcomes))) <= solved.upper_bound


def test_an_event_of_both_halves_rules_the_split_out():
    fields = blinking("x")
    fields["world"]["joint_events"] = {"both": [{"when": {"one": "x", "other": "x"}}]}
    assert split(outcomes_of(fields, "hidden")) is None


@given(seeds)
def test_trails_keep_the_upper_bound_true(seed):
    dense = random_dense(seed)
    assume(dense.solvable("hidden") and (value := dense.value("hidden")))
    upper = Improver(outcomes_of(dense.fields(), "hidden"), 0).upper
    first = upper.bound
    for _ in range(3):
        back_up_trails(upper, np.random.default_rng(seed))
    assert value * (1 - 1e-6) <= upper.bound <= first


def test_trails_alone_improve_the_first_controller():
    upper = Improver(Outcomes(GoalPomdp(cb.load_problem("oulu"), "hidden"), math.inf), 0).upper
    first = upper.bound
    back_up_trails(upper, np.random.default_rng(0))
    assert 41.075 <= upper.bound < 0.9 * first


def test_with_no_time_at_all_it_acts_as_greedy():
    ours, greedy = cb.compare("wedding", "smoke", ["pointbased", "greedy"], time=1e-6, episodes=20).results
    assert ours.recordings == greedy.recordings
    assert "acts as greedy" in ours.warnings[0]
