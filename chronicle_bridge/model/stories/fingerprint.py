"""The digest that saved files hold to say which model they belong to. Its recipe must never change."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator

import numpy as np

from chronicle_bridge.base.arrays import Array, leading_bits
from chronicle_bridge.model.stories.product import Product
from chronicle_bridge.model.stories.sensor_model import SensorModel


def fingerprint(product: Product, sensor_model: SensorModel) -> str:
    problem = product.problem
    names = [
        problem.events,
        [[part.name, part.states, part.start] for part in product.chain.parts],
        sensor_model.full,
        [[name, sensor.readings] for name, sensor in sensor_model.sensors.items()],
    ]
    digest = hashlib.sha256(json.dumps(names + ([problem.joint.names] if problem.joint else [])).encode())
    for table in _tables(product, sensor_model):
        digest.update(_stable_bytes(table))
    return digest.hexdigest()[:32]


def _tables(product: Product, sensor_model: SensorModel) -> Iterator[Array]:
    graph, dfa = product.graph, product.problem.story.dfa
    for rows in [part.rows for part in product.chain.parts] + (
        [sensor_model.emissions] if sensor_model.sensors else []
    ):
        yield from (rows.edges, rows.columns, rows.chances)
    yield from (product.chances, dfa.table, dfa.accepting)
    if product.problem.team or product.origin:
        yield from (graph.following, graph.open, graph.costs, graph.accepting, graph.places)
    if product.origin:
        yield product.origin.belief


def _stable_bytes(array: Array) -> bytes:
    if array.dtype == np.float64:
        array = leading_bits(array)
    return array.astype("<i8").tobytes()
