"""Readers of the exports, written from the formats' specifications. They share no code with the package."""

import itertools
import re
from xml.etree import ElementTree

import numpy as np


def read_pomdp(path):
    """Give the start, T[a, i, j], O[a, j, o] and R[a, i]."""
    lines = [line.split(":") for line in path.read_text().splitlines() if not line.startswith("#")]
    header = {line[0]: line[1].split() for line in lines if len(line) == 2}
    numbers = {}
    for key in ("actions", "states", "observations"):
        names = header[key] if header[key][0][0].isalpha() else map(str, range(int(header[key][0])))
        numbers[key[0]] = {name: number for number, name in enumerate(names)}
    axes = {"T": "ass", "O": "aso", "R": "as"}
    tables = {letter: np.zeros([len(numbers[axis]) for axis in own]) for letter, own in axes.items()}
    for letter, *rest in (line for line in lines if len(line) > 2):
        *places, value = " ".join(rest).split()
        assert places[len(axes[letter]) :] == ["*", "*"] * (letter == "R")
        pairs = zip(axes[letter], places, strict=False)
        tables[letter][tuple(slice(None) if word == "*" else numbers[axis][word] for axis, word in pairs)] = float(
            value
        )
    sign = {"reward": 1, "cost": -1}[header["values"][0]]
    return np.array(header["start"], dtype=float), tables["T"], tables["O"], sign * tables["R"]


def read_pomdpx(path):
    """Give the same arrays. Two state variables are multiplied out, the first being the slower."""
    root, sizes = ElementTree.parse(path).getroot(), {}
    numbers = {}
    for variable in root.find("Variable"):
        counted = [f"{variable.tag[0].lower()}{n}" for n in range(int(variable.findtext("NumValues", "0")))]
        values = counted or variable.findtext("ValueEnum", "").split()
        for key in ("vname", "vnamePrev", "vnameCurr"):
            sizes[variable.get(key)], numbers[variable.get(key)] = len(values), {v: n for n, v in enumerate(values)}
    before, after = ([each.get(key) for each in root.iter("StateVar")] for key in ("vnamePrev", "vnameCurr"))
    action, outcome = (root.find(f"Variable/{tag}").get("vname") for tag in ("ActionVar", "ObsVar"))

    def product(section, order):
        whole = np.ones([sizes[name] for name in order])
        for function in root.find(section):
            names = [n for n in [*function.findtext("Parent").split(), function.findtext("Var")] if sizes.get(n)]
            table = np.zeros([sizes[name] for name in names])
            for instance, values in function.iter("Entry"):
                pairs = zip(names, instance.text.split(), strict=True)
                index = tuple(slice(None) if word in "*-" else numbers[name][word] for name, word in pairs)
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


def read_drn(path):
    """Give the same arrays. A state with fewer choices repeats its first, and without observations each has its own."""
    states, head = [], re.compile(r"state \d+ (?:\{(\d+)\} )?\[(.*)\](.*)")
    for line in path.read_text().partition("@model\n")[2].splitlines():
        if found := head.fullmatch(line):
            states.append((int(found[1] or len(states)), float(found[2]), found[3].split(), []))
        elif line.startswith("\taction"):
            states[-1][3].append((float(line.split("[")[1][:-1]), {}))
        else:
            target, chance = line.split(":")
            states[-1][3][-1][1][int(target)] = float(chance)
    count, width = len(states), max(len(choices) for *_, choices in states)
    moves, rewards = np.zeros((width, count, count)), np.zeros((width, count))
    for (state, (_, cost, _, choices)), action in itertools.product(enumerate(states), range(width)):
        extra, targets = choices[action if action < len(choices) else 0]
        moves[action, state, list(targets)], rewards[action, state] = list(targets.values()), -cost - extra
    seen = np.array([state[0] for state in states])
    emits = np.broadcast_to(seen[:, None] == np.arange(seen.max() + 1), (width, count, seen.max() + 1))
    return np.array(["init" in state[2] for state in states]) * 1.0, moves, emits, rewards


def best_value(weights, moves, emits, rewards, discount, depth):
    """The highest expected reward of `depth` steps, by trying every action after every history."""
    if depth <= 1 or not weights.any():
        return (rewards @ weights).max()
    return max(
        rewards[action] @ weights
        + discount
        * sum(best_value(own, moves, emits, rewards, discount, depth - 1) for own in joint[joint.any(axis=1)])
        for action in range(len(moves))
        for joint in [weights @ moves[action] * emits[action].T]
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
