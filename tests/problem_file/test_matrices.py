"""Matrices as numpy, pandas and R save them."""

import gzip
import itertools
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import chronicle_bridge as cb

INPUTS = Path(__file__).parent / "inputs"
MOVES = np.array([[0.25, 0.75, 0], [0, 0.5, 0.5], [0.125, 0.25, 0.625]])
NAMES = {"words": ["dry", "wet", "Süd ö"], "from 0": [0, 1, 2], "from 1": [1, 2, 3], "others": [30, 10, 20]}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "moves.csv"


def load(path, start="dry", wet="wet", key="transitions", **more):
    world = {"start": start, key: str(path), "events": {wet: ["splash"]}, **more}
    return cb.build_problem({"world": world, "story": "splash"})


def steps(problem):
    return cb.solve(problem, "full", "exact").upper_bound


def matrix_of(problem, names):
    order = [problem.states.index(str(name)) for name in names]
    return problem.world.chain.predict(np.eye(len(names)))[np.ix_(order, order)]


def long_form(frame):
    return frame.rename_axis(index="from", columns="to").stack().rename("probability").reset_index()


def crosstab(frame, **options):
    moves = long_form(frame)
    moves = moves.loc[moves.index.repeat((moves.probability * 8).astype(int))].reset_index()
    return pd.crosstab(moves["from"], moves["to"], **options)


SHAPES = {
    "plain": lambda f: (f, {}),
    "named index": lambda f: (f, {"index_label": "state"}),
    "no corner": lambda f: (f, {"index_label": False}),
    "other order": lambda f: (f.iloc[::-1, [1, 2, 0]], {}),
    "extra index": lambda f: (f.reset_index(), {}),
    "two extra indices": lambda f: (f.reset_index().rename(index=lambda n: n + 7).reset_index(), {}),
    "all quoted": lambda f: (f, {"quoting": 1}),
    "scientific": lambda f: (f, {"float_format": "%.6e"}),
    "no index": lambda f: (f, {"index": False}),
    "no header": lambda f: (f, {"header": False}),
    "totals": lambda f: (f.assign(Summe=f.sum(axis=1)), {}),
    "crosstab": lambda f: (crosstab(f, normalize="index"), {}),
    "crosstab with margins": lambda f: (crosstab(f, normalize="index", margins=True), {}),
    "pivot table": lambda f: (long_form(f).pivot_table(index="from", columns="to"), {}),
    "long": lambda f: (long_form(f), {"index": False}),
    "long with index": lambda f: (long_form(f).query("probability > 0"), {}),
    "long as in R": lambda f: (long_form(f), {"index_label": False, "quoting": 2}),
    "long, to first": lambda f: (long_form(f)[["to", "probability", "from"]], {"index": False}),
    "long with counts": lambda f: (long_form(f).assign(count=7), {"index": False}),
    "long, other words": lambda f: (long_form(f).set_axis(["von", "nach", "Anteil"], axis=1), {"index": False}),
    "long, no header": lambda f: (long_form(f), {"index": False, "header": False}),
    "stacked": lambda f: (f.stack(), {}),
    "melted": lambda f: (f.reset_index().melt("index"), {}),
}
DIALECTS = [
    {},
    {"sep": ";", "decimal": ",", "encoding": "cp1252", "lineterminator": "\r\n"},
    {"sep": "\t", "encoding": "utf-16"},
    {"sep": " ", "compression": "gzip"},
    {"sep": " ", "decimal": ",", "compression": "xz"},
    {"sep": "|", "encoding": "utf-8-sig", "compression": "bz2"},
    {"decimal": ","},
]


@pytest.mark.parametrize("shape", SHAPES)
def test_what_pandas_saves(path, shape):
    for names, dialect in itertools.product(NAMES.values(), DIALECTS):
        frame, options = SHAPES[shape](pd.DataFrame(MOVES, names, names))
        frame.to_csv(path, **options, **dialect)
        assert (matrix_of(load(path, *names[:2]), names) == MOVES).all(), (names, dialect)


@pytest.mark.parametrize("options", [{}, {"delimiter": ","}, {"fmt": "%8.3f"}, {"fmt": "%g", "delimiter": "\t"}])
@pytest.mark.parametrize("moves", [MOVES, np.eye(3)[[1, 2, 0]], np.array([[0, 1], [1, 0]]), np.full((2, 2), 0.5)])
def test_what_numpy_saves(path, options, moves):
    names = ["dry", "wet", "icy"][: len(moves)]
    np.savetxt(path, moves, **options)
    assert (matrix_of(load(path, states=names), names) == moves).all()
    assert (matrix_of(load(path, "0", "1"), range(len(moves))) == moves).all()
    with pytest.raises(cb.InputError, match=r"names of the rows and columns are missing.*'states: "):
        load(path)
    with pytest.raises(cb.InputError, match="are missing"):
        load(path, "1", "1")  # the first state, or the second
    np.savetxt(path, moves, header=options.get("delimiter", " ").join(names), **options)
    assert (matrix_of(load(path), names) == moves).all()


@pytest.mark.parametrize(
    "name", ["r-write-table", "pandas-crosstab", "extra-index", "long-form", "sum-column", "r-unnamed-columns"]
)
def test_saved_matrices_mean_four_steps(name):
    problem = load(INPUTS / f"matrices/{name}.csv")
    assert steps(problem) == pytest.approx(4)
    assert len(problem.warnings) == (name == "r-unnamed-columns")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("transposed", "looks transposed"),
        ("counts", "look like counts.*'counts:'"),
        ("percentages", "look like percentages: divide"),
        ("numpy-savetxt", "names .* are missing.*'dry', 'wet'"),
    ],
)
def test_saved_matrices_are_refused_for_the_true_cause(name, cause):
    with pytest.raises(cb.InputError, match=rf"{name}\.csv:\d: .*{cause}"):
        load(INPUTS / f"matrices/{name}.csv")


def test_counts_may_stand_in_place_of_transitions(path):
    assert steps(load(INPUTS / "matrices/counts.csv", key="counts")) == pytest.approx(4)
    names = NAMES["words"]
    crosstab(pd.DataFrame(MOVES, names, names), margins=True).to_csv(path)
    assert (matrix_of(load(path, key="counts"), names) == MOVES).all()
    path.write_text(";dry;wet\ndry;3.000;1\nwet;1;1")
    with pytest.raises(cb.InputError, match="thousands"):
        load(path, key="counts")


@pytest.mark.parametrize(
    ("save", "cause"),
    [
        (lambda f, path: f.T.to_csv(path), "looks transposed"),
        (lambda f, path: long_form(f.T).to_csv(path), "looks transposed"),
        (lambda f, path: (f * 100).to_csv(path), "percentages: divide"),
        (lambda f, path: (f.T * 100).to_csv(path), "percentages, and transposed"),
        (lambda f, path: crosstab(f, margins=True).to_csv(path), "counts"),
        (lambda f, path: crosstab(f, normalize="all", margins=True).to_csv(path), "joint frequencies"),
        (lambda f, path: (f - np.eye(3)).to_csv(path), "rates"),
        (lambda f, path: f.replace(0, np.nan).to_csv(path, na_rep="NA"), "'dry' has NaN or NA"),
        (lambda f, path: f.replace(0, np.nan).to_csv(path, sep=" "), "spaces cannot show which"),
        (lambda f, path: pd.concat([long_form(f)] * 2).to_csv(path), r"repeated \(first on line 2"),
        (lambda f, path: long_form(f)[:6].to_csv(path), "'Süd ö' has an empty row, yet the world can reach"),
        (lambda f, path: f.set_axis(list("abc"), axis=1).to_csv(path), "need the same names"),
        (lambda f, path: f.to_pickle(path), "a pickle"),
        (lambda f, path: f.to_json(path), "JSON"),
        (lambda f, path: f.to_csv(path, compression="zip"), "zip"),
        (lambda f, path: path.write_bytes(gzip.compress(f.to_csv().encode())[:-9]), "cannot read it"),
        (lambda f, path: f.to_numpy().tofile(path), "not text|binary"),
        (lambda f, path: np.save(path.open("wb", buffering=0), f), ".npy"),
        (lambda f, path: io.mmwrite(path.open("wb", buffering=0), sparse.coo_array(f)), "Matrix Market"),
    ],
)
def test_what_is_no_transition_matrix(path, save, cause):
    save(pd.DataFrame(MOVES, NAMES["words"], NAMES["words"]), path)
    with pytest.raises(cb.InputError, match=cause):
        load(path)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ('"","X1.5","X6."\n"1-5",0.75,0.25\n"6+",0.5,0.5', ["1-5", "6+"]),
        ("next,1.0,2.0\n1,0.75,0.25\n2,0.5,0.5", ["1", "2"]),
        ("from,to,p\n1,1.0,0.75\n1,2.0,0.25\n2,1.0,0.5\n2,2.0,0.5", ["1", "2"]),
        ('"","V1","V2"\n"1",0.75,0.25\n"2",0.5,0.5', ["1", "2"]),
        ('"","a","b"\n"1",0.75,0.25\n"2",0.5,0.5', ["a", "b"]),
        ('"","Var1","Var2","Freq"\n"1","a","a",0.75\n"2","b","a",0.5\n"3","a","b",0.25\n"4","b","b",0.5', ["a", "b"]),
        ("     [,1] [,2]\n[1,] 0.75 0.25\n[2,] 0.50 0.50", ["1", "2"]),
        ("to       a     b\nfrom\na     0.75  0.25\nb     0.50  0.50", ["a", "b"]),
        (",a,All\na,0.75,0.25\nAll,0.5,0.5", ["a", "All"]),
        ("from,to,p\nto,0.75,0.25\np,0.5,0.5", ["to", "p"]),
        (",a,b,Total\na,0.75,0.25,1\nb,0.5,0.5,1\nTotal,1.25,0.75,2\n\nSource: our survey", ["a", "b"]),
        (",a,b\nnew,1,0\na,0.75,0.25\nb,0.5,0.5", ["a", "b"]),
    ],
)
def test_names_that_were_changed_or_look_like_something_else(path, text, names):
    path.write_text(text)
    assert matrix_of(load(path, *names), names).tolist() == [[0.75, 0.25], [0.5, 0.5]]


def test_a_long_form_of_many_blocks(path):
    size, states = 100_000, np.arange(100_000)
    moves = {"from": np.tile(states, 4), "to": np.concatenate([(states + step) % size for step in range(4)])}
    pd.DataFrame(moves).assign(p=0.25).to_csv(path, index=False)
    chain = load(path, "0", "7").world.chain
    assert chain.size == size
    assert chain.successors(np.array([size - 2]))[1].tolist() == [0, 1, size - 2, size - 1]
    with path.open("a") as stream:
        stream.write("5,9,often\n")
    with pytest.raises(cb.InputError, match=r"moves\.csv:400002: 'often'"):
        load(path, "0", "7")


@pytest.mark.parametrize(
    ("name", "optimum", "warnings"),
    [
        ("computed-matrix.json", 6, []),
        ("sixths.yaml", 6, ["sums to 1.002"] * 6),
        ("unvisited-state.yaml", 4, ["csv:4: the state 'storm'"]),
        ("dead-rule.yaml", 2, [":9: rule 2 of sensor 'wire' can never match", ":11: .*'0.8'", ":12: .*'0.1'"]),
    ],
)
def test_numbers_as_computed_or_rounded(name, optimum, warnings):
    problem = cb.load_problem(INPUTS / name)
    assert steps(problem) == pytest.approx(optimum)
    assert all(re.search(*pair) for pair in zip(warnings, problem.warnings, strict=True))


def test_a_small_chance_is_no_dust():
    assert cb.load_problem(INPUTS / "computed-matrix.json").states == ("a", "b", "c")
