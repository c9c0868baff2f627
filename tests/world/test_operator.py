"""The world's move, applied part by part, against the matrix multiplied out."""

from functools import reduce

import numpy as np
import pytest

import chronicle_bridge as cb


@pytest.mark.parametrize("sizes", [(6, 7, 8), (7, 2, 3, 9, 6), (3, 4)])
@pytest.mark.parametrize("rows", [(), (2, 3), (200,)])
def test_dense_parts(sizes, rows):
    generator = np.random.default_rng(0)
    moves = [generator.dirichlet(np.ones(size), size) for size in sizes]
    parts = {
        f"p{number}": {
            "start": "s0",
            "transitions": {f"s{s}": {f"s{t}": p for t, p in enumerate(row)} for s, row in enumerate(own.tolist())},
            "events": {"s1": [f"e{number}"]},
        }
        for number, own in enumerate(moves)
    }
    chain, whole = cb.build_problem({"world": {"parts": parts}, "story": "e0"}).world.chain, reduce(np.kron, moves)
    vectors = generator.random((*rows, chain.size))
    np.testing.assert_allclose(chain.expect(vectors), vectors @ whole.T, rtol=1e-12)
    np.testing.assert_allclose(chain.predict(vectors), vectors @ whole, rtol=1e-12)
