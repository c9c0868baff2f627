"""The simulator, and the statistics made from it."""

import numpy as np
import pytest
from helpers import assert_mean, coin, plausible
from hypothesis import assume, given
from reference import models
from scipy import stats

import chronicle_bridge as cb
from chronicle_bridge.model.stories.goal_pomdp import GoalPomdp
from chronicle_bridge.simulator.scenes import Scenes


def test_greedy_on_oulu_has_its_known_value():
    assert_mean(cb.compare("oulu", "full", "greedy", episodes=40_000).results[0], 43.576)


@given(models)
def test_simulation_agrees_with_the_reference(dense):
    assume(np.isfinite(value := dense.value("full")))
    low, high = plausible(cb.simulate(cb.solve(cb.build_problem(dense.fields()), "full", "exact").policy))
    assert low - 0.005 * value <= value <= high + 0.005 * value


def test_a_wait_is_geometric():
    steps = cb.compare(cb.build_problem(coin("a", a=0.2)), solvers="greedy", episodes=20_000).results[0].steps
    expected = np.append(stats.geom.pmf(np.arange(1, 20), 0.2), stats.geom.sf(19, 0.2)) * len(steps)
    assert stats.chisquare(np.bincount(np.minimum(steps, 20))[1:], expected).pvalue > 1e-4
    assert abs(np.corrcoef(steps[1:], steps[:-1])[0, 1]) < 4 / np.sqrt(len(steps))


def test_events_and_readings_are_drawn_independently():
    noise = [{"emits": {"x": 0.5, "y": 0.5}}]
    model = GoalPomdp(cb.build_problem(coin("a", a=0.5, b=0.5) | {"sensors": {"s": noise, "t": noise}}), "s,t")
    (a, readings), (b, _) = (Scenes(model, 0, np.arange(16_000)).take(np.full(16_000, e)) for e in (0, 1))
    assert stats.chisquare(np.bincount(readings * 4 + a * 2 + b, minlength=16)).pvalue > 1e-4


def test_an_episode_depends_on_its_seed_and_number_alone():
    def play(observe, seed, episodes, event):
        scenes, path = Scenes(GoalPomdp(cb.load_problem("otter"), observe), seed, np.array(episodes)), []
        for step in range(60):
            hits, readings = scenes.take(np.full(len(episodes), event if step % 2 else 0))
            path.append((scenes.states[-1], hits[-1] and step % 2 == 0, readings[-1] % 2))
        return path

    alone = play("trail", 3, [7], 1)
    assert alone == play("hydrophone,trail", 3, [0, 99, 7], 2)
    assert alone not in (play("trail", 4, [7], 1), play("trail", 3, [8], 1))


def test_more_episodes_only_add_to_the_end():
    few, many = (cb.compare("otter", "trail", "random", episodes=count).results[0] for count in (30, 2100))
    assert few.recordings == many.recordings[:30]
    assert all(
        cb.screen("otter", film).accepted and not cb.screen("otter", film[:-1]).accepted for film in few.recordings
    )


def test_unfinished_episodes_are_shown_and_never_averaged_in():
    found = cb.compare(cb.build_problem(coin("a", a=0.5)), solvers="greedy", episodes=4000, max_steps=2)
    row = found.results[0]
    assert stats.binomtest(row.unfinished, 4000, 0.25).pvalue > 1e-4
    assert (row.mean_steps, row.ci95, row.difference, row.excess) == (None,) * 4
    assert row.finished_mean_steps == pytest.approx(4 / 3, abs=0.05)
    assert f"{row.unfinished} of 4000 episodes did not finish" in str(found)


def test_a_policy_that_never_finishes_stops_at_the_default_cap():
    row = cb.compare(cb.build_problem(coin("a", a=0.1, b=0)), solvers=[lambda *_: "b"], episodes=2).results[0]
    assert (row.unfinished, row.steps.tolist()) == (2, [2000, 2000])


def test_a_gamble_ends_in_dead_ends_and_cannot_win():
    def gamble(belief, story_state):
        return "liftoff" if story_state else "countdown"

    found = cb.compare("launch", solvers=[gamble, "pointbased"])
    assert stats.binomtest(found.results[0].dead_ends, 2000, 0.1).pvalue > 1e-4
    assert found.best().solver == "pointbased"


def test_a_short_run_is_best_only_if_it_clearly_is():
    def best(*solvers):
        return cb.compare("oulu", "full", solvers).best().solver

    assert best("qmdp:episodes=20", "exact") == "exact"
    assert best("exact:episodes=100", "random") == "exact:episodes=100"


def test_one_episode_has_no_interval():
    row = cb.compare("oulu", solvers="qmdp", episodes=1).results[0]
    assert (row.mean_steps, row.ci95) == (row.steps[0], None)


def test_a_function_may_ask_for_a_generator_and_its_row_repeats():
    def dithering(belief, story_state, rng):
        return int(rng.integers(2))

    def plain(belief, story_state, event="a"):
        return event

    problem = cb.build_problem(coin("a", a=1, b=1) | {"story": "supersequence(a)"})
    first, second = (cb.compare(problem, solvers=[dithering, plain], episodes=300).results for _ in range(2))
    assert first[0].recordings == second[0].recordings
    assert_mean(first[0], 2)
    assert first[1].mean_steps == 1
