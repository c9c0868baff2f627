"""Numbers what a user tells a controller, in the file's own names."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chronicle_bridge.base.errors import InputError, listed, quoted, unknown
from chronicle_bridge.model_file.tables import Space, Variable


def numbered(reading: Any, known: Space, sensed: Space) -> tuple[int | None, int | None]:
    """Give the joint values of the `known` and the `sensed` variables, or `None` for those that were left out.

    A reading maps variables to values, or lists the values in order, which may be one text with commas.
    """
    variables = known.variables + sensed.variables
    if reading is None:
        given = {}
    elif isinstance(reading, Mapping):
        by_name = {name: variable for variable in variables for name in (variable.name, *variable.aliases)}
        if strangers := [name for name in reading if name not in by_name]:
            raise InputError(unknown("variable", str(strangers[0]), by_name))
        given = {by_name[name].name: value for name, value in reading.items()}
    else:
        values = _values(reading, variables)
        fitting = [own for own in (variables, sensed.variables, known.variables) if len(own) == len(values)]
        if not fitting:
            raise InputError(f"the reading {quoted(reading)} must give {wanted(variables)}")
        given = {variable.name: value for variable, value in zip(fitting[0], values, strict=True)}
    return _joint(known, given), _joint(sensed, given)


def wanted(variables: Sequence[Variable]) -> str:
    if len(variables) == 1:
        return f"the value of {quoted(variables[0].name)}: one of {listed(variables[0].values)}"
    return f"a value for each of {listed(variable.name for variable in variables)}" if variables else "nothing"


def _values(reading: Any, variables: Sequence[Variable]) -> list[Any]:
    if isinstance(reading, list | tuple):
        return list(reading)
    if isinstance(reading, str) and len(variables) > 1 and not any(reading in own.numbers for own in variables):
        return reading.split(",")
    return [reading]


def _joint(space: Space, given: dict[str, Any]) -> int | None:
    if not any(variable.name in given for variable in space.variables):
        return None
    number = 0
    for variable in space.variables:
        if variable.name not in given:
            raise InputError(f"the reading must give {wanted([variable])}")
        number = number * len(variable) + _number(given[variable.name], variable)
    return number


def _number(value: Any, variable: Variable) -> int:
    """A whole number that is no value's name counts from 0, as in the file."""
    if str(value) in variable.numbers:
        return variable.numbers[str(value)]
    if isinstance(value, int | np.integer) and not isinstance(value, bool) and 0 <= value < len(variable):
        return int(value)
    raise InputError(unknown(variable.name, str(value), variable.values))
