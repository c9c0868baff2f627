"""Rows as they were computed or rounded."""

import numpy as np
import pytest

from chronicle_bridge.problem_file.rounding import settle


def verdict(row, decimals=0):
    found = settle(np.array(row, dtype=float), np.array([0, len(row)]), np.full(len(row), decimals))
    assert found.wrong[0] or found.chances.sum() == pytest.approx(1, abs=2e-15)
    return "wrong" if found.wrong[0] else "rescaled" if found.rescaled[0] else "silent"


@pytest.mark.parametrize(
    ("expected", "rows"),
    [
        ("silent", [[-1e-16, 1.0000000000000004], [0.1] * 10, [1, 1e-300]]),
        ("rescaled", [[0.167] * 6, [0.17] * 6, [0.33] * 3, [1 / 3, 0.33, 0.33], [0.83, 0.083, 0.083], [0.99, 0, 0]]),
        ("wrong", [[0.3] * 3, [0.5, 0.497], [0.5, 0.48], [0.99], [0.08] * 13, [0.51, 0.51, 0, 0], [1 / 3, 0.66]]),
        ("wrong", [[], [np.nan, 1], [np.inf, -np.inf], [-1e-6, 1], [-0.5, 1.5], [1e308, 1e308]]),
    ],
)
def test_the_rule(expected, rows):
    assert [verdict(row) for row in rows] == [expected] * len(rows)


def test_written_zeros_count_as_decimals():
    assert (verdict([0.33] * 3, 2), verdict([0.33] * 3, 3)) == ("rescaled", "wrong")


def test_dust_goes_and_small_chances_stay():
    found = settle(np.array([-1e-16, 1.0000000000000004, 1e-300, 1]), np.array([0, 2, 2, 4]))
    assert (found.chances.tolist(), found.wrong.tolist()) == ([0, 1, 1e-300, 1], [False, True, False])


@pytest.mark.parametrize("form", [".2f", ".3f", ".6f", ".2g", ".3g"])
def test_every_rounded_row_within_the_cap_is_taken(form):
    rows = np.random.default_rng(0).dirichlet(np.full(7, 0.4), 2000)
    written = np.array([float(format(chance, form)) for chance in rows.ravel()])
    found = settle(written, np.arange(0, rows.size + 1, 7))
    assert (found.wrong == (np.abs(found.totals - 1) > 0.0200001)).all()
