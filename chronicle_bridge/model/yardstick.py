"""The fixed value function that takes the world's luck out of an estimate."""

from __future__ import annotations

import io
import json
from dataclasses import dataclass, field

import numpy as np

from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.interface import Model

PLAIN, SEEING, POINT_BASED = "plain mean", "fully observed values", "point-based values"
_FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Yardstick:
    """A belief's value is the least mean of its known state's `vectors`, or where those fail, the mean of `table`.

    Both are 0 wherever an episode is over or lost. With no `table` there is no value function at all.
    `floor` and `ceiling` are bounds on the least cost that were proven along the way.
    """

    name: str = PLAIN
    table: Floats | None = None
    vectors: dict[int, Floats] = field(default_factory=dict)
    floor: float | None = None
    ceiling: float | None = None
    shared_floor: bool = False
    """Whether every row is to show `floor`, since no solver of ours would prove as much."""

    def to_bytes(self, model: Model) -> bytes:
        """Give an `.npz` archive."""
        header = {"format_version": _FORMAT_VERSION, "fingerprint": model.fingerprint, "name": self.name}
        header |= {"floor": self.floor, "ceiling": self.ceiling, "shared_floor": self.shared_floor}
        arrays = {f"vectors-{known}": vectors for known, vectors in self.vectors.items()}
        arrays |= {} if self.table is None else {"table": self.table}
        stream = io.BytesIO()
        np.savez_compressed(stream, allow_pickle=False, header=np.array(json.dumps(header)), **arrays)
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes, model: Model) -> Yardstick:
        """Raises `ValueError` if the archive is damaged, or is another model's."""
        try:
            with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                arrays = dict(archive)
            header, table = json.loads(str(arrays.pop("header"))), arrays.pop("table", None)
            if (header.pop("format_version"), header.pop("fingerprint")) != (_FORMAT_VERSION, model.fingerprint):
                raise ValueError("it belongs to another model or format version")
            vectors = {int(name.removeprefix("vectors-")): own for name, own in arrays.items()}
            return cls(table=table, vectors=vectors, **header)
        except Exception as error:  # zipfile, zlib and numpy each have errors of their own
            raise ValueError(f"the yardstick cannot be read: {error}") from None
