"""Worlds from arrays. Each is the same, and takes 4 steps."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import chronicle_bridge as cb

STATES = ["dry", "wet"]
MOVES = np.array([[0.75, 0.25], [0.5, 0.5]])
FRAME = pd.DataFrame(MOVES, STATES, STATES)
EYE = pd.DataFrame([[0.1, 0.9], [0.8, 0.2]], STATES, ["lit", "dark"])


def build(transitions=FRAME, splash=(0, 1), **more):
    return cb.problem_from_arrays(transitions, **{"events": {"splash": splash}, "story": "splash"} | more)


@pytest.mark.parametrize(
    "arguments",
    [
        {"transitions": FRAME[["wet", "dry"]]},
        {"transitions": FRAME[["wet", "dry"]], "states": STATES},
        {"transitions": FRAME.iloc[::-1], "states": np.array(STATES)},
        {"transitions": FRAME.iloc[::-1], "start": "dry", "splash": {"wet": True}},
        {"transitions": FRAME.astype("Float64"), "splash": pd.Series({"wet": 1, "dry": 0})},
        {"transitions": FRAME.reset_index(drop=True)},
        {"transitions": pd.DataFrame(MOVES)[[1, 0]], "splash": pd.Series([1, 0], [1, 0])},
        {"transitions": pd.DataFrame(MOVES), "states": STATES, "splash": pd.Series([0, 1])},
        {"transitions": pd.DataFrame(MOVES, [1, 2], [1.0, 2.0]), "start": "1"},
        {"transitions": ((Fraction(3, 4), 0.25), (0.5, 0.5)), "start": np.int8(0)},
        {"transitions": sparse.dok_array(MOVES), "splash": sparse.csr_array([[0, 1]])},
        {"transitions": np.array([[0.75, 0.25], [0.1, 0.9]], dtype=np.float32), "start": np.array([1, 0])},
        {"events": pd.DataFrame({"splash": [1, 0]}, ["wet", "dry"]), "start": pd.Series({"dry": 1})},
    ],
    ids=lambda _: "",
)
def test_labels_say_which_state_is_which(arguments):
    problem = build(**arguments)
    assert (cb.solve(problem, "full", "exact").upper_bound, problem.warnings) == (pytest.approx(4), ())


@pytest.mark.parametrize("eye", [EYE, EYE.iloc[::-1], EYE.to_numpy(), sparse.csr_array(EYE), EYE.to_dict()])
def test_a_sensor_as_an_emission_matrix(eye):
    sensor = build(sensors={"eye": eye}).world.sensors["eye"]
    assert (sensor.emissions.dense()[sensor.rule] == EYE.to_numpy()).all()


def test_rows_that_were_never_estimated_matter_only_if_reached():
    moves = FRAME.reindex(index=[*STATES, "icy"]).assign(icy=[0, 0, np.nan])
    problem = build(moves, [0, 1, 0], sensors={"eye": EYE.reindex(moves.index)})
    assert (problem.states, len(problem.warnings)) == (("dry", "wet"), 1)
    with pytest.raises(cb.InputError, match="'icy' has NaN"):
        build(moves, [0, 1, 0], start="icy")


def test_a_frame_may_stand_in_a_dict():
    world = {"start": np.str_("dry"), "transitions": FRAME[["wet", "dry"]], "events": {"wet": {"a": np.float32(1)}}}
    assert cb.solve(cb.build_problem({"world": world, "story": "a"}), "full", "exact").upper_bound == pytest.approx(4)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"states": ["dry", "damp"]}, "rows of transitions do not match"),
        ({"transitions": FRAME.rename(columns={"wet": "Wet"})}, "did you mean 'wet'"),
        ({"transitions": FRAME.reset_index()}, "set_index"),
        ({"transitions": FRAME[["wet", "dry"]].reset_index(drop=True), "states": STATES}, "one side only"),
        ({"transitions": FRAME.T}, "looks transposed"),
        ({"transitions": FRAME * 4}, "look like counts"),
        ({"transitions": pd.DataFrame(MOVES, [1, 2], [1, 2]), "start": 1}, "a position or a label"),
        ({"transitions": MOVES, "splash": pd.Series({"wet": 1, "dry": 0})}, "do not match"),
        ({"transitions": MOVES + 0j}, "complex"),
        ({"transitions": [[1], [0.5, 0.5]]}, "not an array of numbers"),
        ({"splash": pd.Series({"wet": 1})}, "lack 'dry'"),
        ({"splash": pd.Series([1, 0], ["wet", "wet"])}, "twice"),
        ({"sensors": {"eye": EYE.T}}, "do not match"),
        ({"sensors": {"eye": np.ones((3, 2))}}, "a row for each of 2 states"),
        ({"start": [0.5, 0.4]}, "start sums to 0.9"),
        ({"start": 2}, "numbered 0 to 1"),
        ({"states": {"dry", "wet"}}, "in the matrix's order"),
    ],
)
def test_what_does_not_fit_is_refused(arguments, cause):
    with pytest.raises(cb.InputError, match=cause):
        build(**arguments)


@pytest.mark.parametrize("argument", ["transitions", "splash", "events", "story", "start", "states", "sensors"])
def test_no_bad_argument_gives_a_raw_error(argument):
    for value in [object(), 1.5, -3, b"?", [[[1]]], {"x": object()}, {"x": None}, np.array(2.5), 1j, [None, "x", 3]]:
        with pytest.raises(cb.InputError):
            build(**{argument: value})
