"""Storm's explicit `.drn` format, for the Goal MDP of a robot that sees the world."""

from __future__ import annotations

from typing import BinaryIO

import numpy as np

from chronicle_bridge.base.arrays import batches
from chronicle_bridge.formats.layout import Layout, texts


def write(layout: Layout, stream: BinaryIO) -> None:
    """Every state but the goal offers every event, in order, so a choice's number is its event's."""
    events = layout.model.event_count
    header = [
        f"// Chronicle Bridge export, format version 1, model {layout.model.fingerprint}",
        *("@type: MDP", "@parameters", "", "@reward_models", "steps"),
        *("@nr_states", str(layout.size), "@nr_choices", str(layout.goal * events + 1), "@model", ""),
    ]
    stream.write("\n".join(header).encode())
    matrices = layout.matrices(layout.transitions(), layout.size)
    widest = max(int(np.diff(matrix.indptr).max()) for matrix in matrices)
    for batch in batches(layout.goal, widest * events, 500_000):
        choices = []
        for block in (matrix[batch] for matrix in matrices):
            moves = zip(block.indices.tolist(), texts(block.data), strict=True)
            choices.append((block.indptr.tolist(), [f"\t\t{target} : {chance}\n" for target, chance in moves]))
        lines = []
        for row, state in enumerate(range(batch.start, batch.stop)):
            lines.append(f"state {state} [1]{' init' * (state == layout.start)}\n")
            for event, (edges, entries) in enumerate(choices):
                lines += [f"\taction {event} [0]\n", *entries[edges[row] : edges[row + 1]]]
        stream.write("".join(lines).encode())
    goal = f"state {layout.goal} [0] goal{' init' * (layout.goal == layout.start)}"
    stream.write(f"{goal}\n\taction 0 [0]\n\t\t{layout.goal} : 1\n".encode())
