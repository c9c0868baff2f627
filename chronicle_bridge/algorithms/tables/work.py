"""Counts effort without a clock, so that a result depends on the model alone."""

from __future__ import annotations

from typing import Any

import numpy as np

_CALL, _CELL, _DENSE_PRODUCT, _SPARSE_PRODUCT = 4000.0, 2.0, 0.07, 0.7


class Work:
    """A unit is roughly a nanosecond on one core."""

    def __init__(self) -> None:
        self.spent = 0.0

    def add(self, cells: float, calls: int = 1) -> None:
        """Count cells that are passed over once, and calls to numpy."""
        self.spent += _CELL * cells + _CALL * calls

    def product(self, left: Any, right: Any) -> Any:
        """Multiply a dense or sparse matrix by a dense one."""
        is_dense = isinstance(left, np.ndarray)
        width = right.shape[1] if right.ndim > 1 else 1
        self.spent += left.size * width * (_DENSE_PRODUCT if is_dense else _SPARSE_PRODUCT)
        self.add((left.size + right.size + left.shape[0] * width) / 2, 1 if is_dense else 3)
        return left @ right
