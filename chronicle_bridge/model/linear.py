"""Solves x = b + M x, the equation of a policy's expected steps, where M loses probability."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.sparse import identity, linalg

from chronicle_bridge.base.arrays import Floats

_ITERATIONS = 150


def rounding(values: Floats) -> float:
    """Bound the rounding error of one backup of `values`."""
    return 16 * float(np.finfo(float).eps) * (1 + float(np.abs(values).max(initial=0)))


def iterate(
    apply: Callable[[Floats], Floats],
    constant: Floats,
    guess: Floats,
    tolerance: float,
    rounds: int,
    deadline: float = np.inf,
) -> tuple[Floats, bool]:
    """Refine `guess` by Krylov steps on its true residual, and say whether that came within `tolerance`."""

    def left_side(vector: Floats) -> Floats:
        if time.perf_counter() > deadline:
            raise TimeoutError
        return vector - apply(vector)

    operator = linalg.LinearOperator((len(guess),) * 2, matvec=left_side, dtype=np.float64)
    residual, stalled = constant - left_side(guess), False
    for _ in range(rounds):
        target = max(tolerance, rounding(guess) / 2)
        if np.abs(residual).max() <= target:
            break
        scale = float(np.linalg.norm(residual))
        reduction = max(1e-12, 0.3 * target / np.abs(residual).max())
        with np.errstate(all="ignore"):
            if stalled:
                step, _ = linalg.lgmres(operator, residual / scale, rtol=reduction, maxiter=_ITERATIONS // 30)
            else:
                step, _ = linalg.bicgstab(operator, residual / scale, rtol=reduction, maxiter=_ITERATIONS)
            refined = guess + scale * step
            remaining = constant - left_side(refined)
            progress = np.linalg.norm(remaining) / scale
        if progress < 1:
            guess, residual = refined, remaining
        elif stalled:
            break
        stalled |= not progress < 0.5
    return guess, bool(np.abs(residual).max() <= max(tolerance, rounding(guess)))


def factorise(matrix: Any, constant: Floats) -> Floats:
    """Solve by sparse LU, which suits the slowly mixing worlds on which Krylov steps crawl."""
    system = (identity(len(constant), format="csc") - matrix).tocsc()
    factors = linalg.splu(system)
    solution = factors.solve(constant)
    return solution + factors.solve(constant - system @ solution)
