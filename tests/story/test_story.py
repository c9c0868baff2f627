"""The story language, against the definitions applied to every short word."""

import itertools
from functools import cache

import pytest
from helpers import coin
from hypothesis import given, settings, strategies as st

import chronicle_bridge as cb


def words(longest):
    return ["".join(word) for length in range(longest + 1) for word in itertools.product("abc", repeat=length)]


def problem_of(story, **more):
    fields = coin(story, a=0.5, b=0.5, c=0.5) | more
    return cb.build_problem({key: value for key, value in fields.items() if value is not None})


def text(tree):
    kind, *rest = tree
    shown = [f"({text(part)})" if isinstance(part, tuple) else part for part in rest]
    return {
        "event": "{}",
        "then": "{} {}",
        "|": "{} | {}",
        "&": "{} & {}",
        "~": "~{}",
        "*": "{}*",
        "+": "{}+",
        "?": "{}?",
        "range": "{}{{{},{}}}",
        "least": "{}{{{},}}",
        "super": "supersequence({})",
        "edits": "within_edits({}, {}, insert={}, delete={}, substitute={})",
        "good": "good_shots({}, a, b, {})",
    }[kind].format(*shown)


def subsequences(word):
    return {"".join(kept) for count in range(len(word) + 1) for kept in itertools.combinations(word, count)}


@cache
def edited(word, budget, insert, delete, substitute):
    """Every word that single edits can reach within the budget."""
    places = range(len(word))
    steps = [(insert, word[:i] + e + word[i:]) for i in range(len(word) + 1) for e in "abc"]
    steps += [(delete, word[:i] + word[i + 1 :]) for i in places]
    steps += [(substitute, word[:i] + e + word[i + 1 :]) for i in places for e in "abc"]
    reached = (edited(new, budget - cost, insert, delete, substitute) for cost, new in steps if cost <= budget)
    return frozenset({word}).union(*reached)


def repeats(part, word, least, most):
    if not word:
        return least <= 0 or tells(part, "")
    cuts = range(1, len(word) + 1) if most else ()
    return any(tells(part, word[:i]) and repeats(part, word[i:], least - 1, most - 1) for i in cuts)


@cache
def tells(tree, word):
    kind, first, *rest = tree
    match kind:
        case "event":
            return len(word) == 1 and first in (word, ".")
        case "then":
            return any(tells(first, word[:i]) and tells(rest[0], word[i:]) for i in range(len(word) + 1))
        case "|" | "&":
            return (any if kind == "|" else all)(tells(part, word) for part in (first, *rest))
        case "~":
            return not tells(first, word)
        case "super":
            return any(tells(first, kept) for kept in subsequences(word))
        case "edits":
            return any(tells(first, other) for other in edited(word, *rest))
        case "good":
            plain = map("".join, itertools.product(*("ab" if event == "b" else event for event in word)))
            return any(tells(first, other) and other.count("a") - word.count("a") >= rest[0] for other in plain)
    bounds = {"*": (0, 99), "+": (1, 99), "?": (0, 1), "range": rest, "least": (*rest, 99)}[kind]
    return repeats(first, word, *bounds)


def grow(parts):
    small, cost = st.integers(0, 2), st.integers(1, 3)
    return st.one_of(
        st.tuples(st.sampled_from(["then", "then", "|", "&"]), parts, parts),
        st.tuples(st.sampled_from(["~", "*", "+", "?", "super"]), parts),
        st.tuples(st.just("range"), parts, small, st.integers(2, 3)),
        st.tuples(st.sampled_from(["least", "good"]), parts, small),
        st.tuples(st.just("edits"), parts, small, cost, cost, cost),
    )


trees = st.recursive(st.tuples(st.just("event"), st.sampled_from("abc.")), grow, max_leaves=5).filter(
    lambda tree: text(tree).count("within_edits") <= 2
)


@settings(max_examples=300)
@given(trees)
def test_every_operator_agrees_with_its_definition(tree):
    problem = problem_of(text(tree))
    for word in words(4 - text(tree).count("within_edits") // 2):
        assert cb.screen(problem, list(word)).accepted == tells(tree, word), word


@given(trees)
def test_the_automaton_is_minimal(tree):
    dfa = problem_of(text(tree)).story.dfa
    classes = list(dfa.accepts)
    for _ in dfa.rows:
        marks = [(classes[q], *(classes[target] for target in row)) for q, row in enumerate(dfa.rows)]
        classes = [marks.index(mark) for mark in marks]
    assert len(set(classes)) == len(dfa)


@given(trees, trees, st.text("abc", max_size=4))
def test_each_recipient_gets_the_longest_cut(first, second, word):
    found = cb.screen(problem_of(None, recipients={"x": text(first), "y": text(second)}), list(word))
    for name, tree in (("x", first), ("y", second)):
        fitting = [kept for kept in subsequences(word) if tells(tree, kept)]
        if fitting:
            assert "".join(found.cuts[name]) in fitting
            assert len(found.cuts[name]) == max(map(len, fitting))
        else:
            assert found.cuts[name] is None
    assert found.accepted == (None not in found.cuts.values())


@given(trees.filter(lambda tree: "edits" not in text(tree)), st.text("abc", max_size=4), st.permutations([1, 2, 2]))
def test_the_edits_are_the_cheapest_and_give_the_story(tree, word, costs):
    found = cb.screen(problem_of(text(("edits", tree, 3, *costs))), list(word))
    enough = [budget for budget in range(4) if tells(("edits", tree, budget, *costs), word)]
    assert (found.accepted, found.edit_cost) == (bool(enough), min(enough, default=0))
    film = list(word)
    for edit in reversed(found.edits):
        film[edit.place : edit.place + (edit.kind != "insert")] = [edit.new] * (edit.kind != "delete")
    assert tells(tree, "".join(film)) == found.accepted


@pytest.mark.parametrize(
    ("loose", "bracketed"),
    [
        ("a b | c", "(a b) | c"),
        ("a | b & b c", "a | (b & (b c))"),
        ("~a b", "(~a) b"),
        ("~a*", "~(a*)"),
        ("a b*", "a (b*)"),
        ("a+ b", "a a* b"),
        ("a{3}", "a a a"),
        ('"a" b', "a b"),
        ("within_edits(a b, 0.5, delete=1/4)", "within_edits(a b, 2, insert=3, substitute=3)"),
    ],
)
def test_precedence_and_spelling(loose, bracketed):
    first, second = problem_of(loose).story.dfa, problem_of(bracketed).story.dfa
    assert (first.rows, first.accepts) == (second.rows, second.accepts)


@pytest.mark.parametrize(("otherwise", "same"), [("reject", "a b c"), ("stay", "supersequence(a b) c")])
def test_tables_and_named_stories(otherwise, same):
    table = {"start": "p", "accept": ["r"], "transitions": {"p": {"a": "q"}, "q": {"b": "r"}}, "otherwise": otherwise}
    named = problem_of("later", stories={"later": "pair c", "pair": table})
    assert named.story.dfa.rows == problem_of(same).story.dfa.rows


def test_the_wedding_is_cut_for_each_guest():
    found = cb.screen("wedding", ["s3", "d2", "c3", "d12", "s3"])
    assert found.accepted
    assert found.cuts == {"alice": ["s3", "c3", "d12"], "bob": ["d2", "d12"], "chris": ["s3", "c3", "s3"]}
