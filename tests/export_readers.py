"""Readers of the exports, written from the formats' specifications. They share no code with the package."""

import itertools
from xml.etree import ElementTree

import numpy as np


def read_pomdp(path):
    """Give the start, T[a, i, j], O[a, j, o] and R[a, i]."""
    lines = [line.split(":") for line in path.read_text().splitlines() if not line.startswith("#")]
    header = {line[0]: line[1].split() for line in lines if len(line) == 2}
    assert header["values"] == ["reward"]
    actions, states, outcomes = (int(header[key][0]) for key in ("actions", "states", "observations"))
    shapes = {"T": (actions, states, states), "O": (actions, states, outcomes), "R": (actions, states, 1, 1)}
    tables = {letter: np.zeros(shape) for letter, shape in shapes.items()}
    for letter, *rest in (line for line in lines if len(line) > 2):
        *places, value = " ".join(rest).split()
        tables[letter][tuple(slice(None) if place == "*" else int(place) for place in places)] = float(value)
    return np.array(header["start"], dtype=float), tables["T"], tables["O"], tables["R"][..., 0, 0]


def read_pomdpx(path):
    """Give the same arrays. Two state variables are multiplied out, the first being the slower."""
    root, sizes = ElementTree.parse(path).getroot(), {}
    for variable in root.find("Variable"):
        for key in ("vname", "vnamePrev", "vnameCurr"):
            sizes[variable.get(key)] = int(variable.findtext("NumValues", "0"))
    before, after = ([each.get(key) for each in root.iter("StateVar")] for key in ("vnamePrev", "vnameCurr"))
    action, outcome = (root.find(f"Variable/{tag}").get("vname") for tag in ("ActionVar", "ObsVar"))

    def product(section, order):
        whole = np.ones([sizes[name] for name in order])
        for function in root.find(section):
            names = [n for n in [*function.findtext("Parent").split(), function.findtext("Var")] if sizes.get(n)]
            table = np.zeros([sizes[name] for name in names])
            for instance, values in function.iter("Entry"):
                index = tuple(slice(None) if word in "*-" else int(word[1:]) for word in instance.text.split())
                shape = [-1 if word == "-" else 1 for word in instance.text.split() if word in "*-"]
                table[index] = np.array(values.text.split(), dtype=float).reshape(shape)
            table = table.transpose([names.index(name) for name in order if name in names])
            whole *= table.reshape([sizes[name] if name in names else 1 for name in order])
        return whole

    count, actions = int(np.prod([sizes[name] for name in before])), sizes[action]
    return (
        product("InitialStateBelief", before).ravel(),
        product("StateTransitionFunction", [action, *before, *after]).reshape(actions, count, count),
        product("ObsFunction", [action, *after, outcome]).reshape(actions, count, -1),
        product("RewardFunction", [action, *before]).reshape(actions, count),
    )


def histories(start, moves, emits, rewards, depth):
    """Map each history of (action, observation) pairs to its chance and each action's expected reward."""
    found, level = {}, {(): start}
    for _ in range(depth):
        level = {
            (*history, (action, outcome)): weights
            for history, belief in level.items()
            for action, outcome in itertools.product(range(len(moves)), range(emits.shape[2]))
            if (weights := belief @ moves[action] * emits[action, :, outcome]).any()
        }
        found |= {history: (weights.sum(), *(rewards @ weights)) for history, weights in level.items()}
    return found
