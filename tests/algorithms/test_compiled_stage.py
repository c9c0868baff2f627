"""The compiled methods, forced on from the first round, against optima that are worked out on dense arrays."""

import csv
import subprocess
import sys
from contextlib import suppress
from itertools import count

import numpy as np
import pytest
from algorithms.test_table_search import cases
from dense_models import Dense, distributions
from helpers import ROOT

import chronicle_bridge as cb
from chronicle_bridge.algorithms.pointbased.search import Effort
from chronicle_bridge.algorithms.pointbased.tables import initial_bounds, search as table_search
from chronicle_bridge.algorithms.pointbased.tables.compiled import (
    anderson,
    mixture_renewal,
    mixture_store,
    plan_set,
    point_selection,
    policy_search,
)
from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels import trials
from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import selected
from chronicle_bridge.model.control_variate import ControlVariate
from chronicle_bridge.model.loading import open_model
from chronicle_bridge.policies.actors import make_actor
from chronicle_bridge.simulator.episodes import run_episodes

CLASSICS = ROOT.parent / "shared" / "classics"


@pytest.fixture(autouse=True)
def _forced_on(monkeypatch):
    monkeypatch.setattr(table_search, "_GRAPH_WORK", -np.inf)
    monkeypatch.setattr(table_search, "_FIRST_BOUND_WORK", 1e6)


@pytest.fixture(params=["as usual", "in every round"])
def _late_methods(request, monkeypatch):
    """Witnesses move only once gains are small, and only risky actions add beliefs, unless they are forced to."""
    if request.param == "in every round":
        monkeypatch.setattr(policy_search, "_SMALL_GAIN", np.inf)
        monkeypatch.setattr(policy_search, "_MOST_REGRET", 0)
        monkeypatch.setattr(mixture_renewal.MixtureRenewal, "share", 0.25)


def searched(problem, work, seed=0):
    search = table_search.TableSearch(open_model(problem, "hidden"), Effort(1e-5, 1e10, seed, 1e300))
    search.work.limit = work
    with suppress(TimeoutError):
        list(search.rounds())
    search.work.limit = np.inf
    return search


def loaded(model, folder, **options):
    return cb.load_problem(model.write(folder / "m.pomdp"), **options)


def noisy(seed, discount):
    """Beliefs never repeat. Some seeds have sure moves, and some have chances down to 1e-200 that cost dearly."""
    rng = np.random.default_rng(seed)
    size = int(rng.integers(3, 7))
    moves, emits, costs = distributions(rng, 2, size, size), distributions(rng, 2, size, 2), rng.normal(size=(2, size))
    costs -= costs.mean(axis=1, keepdims=True)
    moves[0] = (moves[0] + 7 * np.eye(size)) / 8
    if seed % 3 == 1:
        moves, emits = np.eye(size)[[np.arange(size), rng.permutation(size)]], 0.1 + 0.8 * emits
    if seed % 3 == 2:
        moves, emits = (
            table + (table == 0) * 10.0 ** -rng.choice([17, 30, 200], table.shape) for table in (moves, emits)
        )
        costs[1, 0] = 50
    return Dense(rng.dirichlet(np.full(size, 3)), moves, emits, costs, discount, "cost")


def action_costs(model, beliefs, steps):
    """Give the least cost of `steps` steps after each belief and first action, from the whole tree of histories."""
    costs = beliefs @ model.payoffs.T
    if steps > 1:
        later = np.einsum("bs,ast,ato->baot", beliefs, model.moves, model.emits)
        least = action_costs(model, later.reshape(-1, len(model.start)), steps - 1).min(axis=1)
        costs += model.discount * least.reshape(later.shape[:3]).sum(axis=2)
    return costs


def dense_beliefs(bound, points):
    beliefs, table = selected(bound.points.beliefs, points), np.zeros((len(points), bound.sparse.state_count))
    table[np.repeat(np.arange(len(points)), np.diff(beliefs.edges)), beliefs.states] = beliefs.weights
    return table


def assert_mixtures_fit(bound):
    """No mixture takes more of a state than its belief has, and the rest is priced no higher than the corners."""
    points = np.arange(bound._point_count)
    beliefs, shares = dense_beliefs(bound, points), bound.store.matrix(points, len(bound.places))
    rests = beliefs - shares @ dense_beliefs(bound, bound.node_points)
    assert shares.min() >= 0
    assert (rests >= -1e-14 * beliefs).all()
    assert (bound.store.mixtures.rest[points] <= rests @ bound.corners + 1e-11).all()


@pytest.mark.parametrize("discount", [0.5, 0.999, 1])
def test_the_bounds_close_on_the_optimum(discount, tmp_path):
    compiled = 0
    for model, value in cases(discount)[:10]:
        search = searched(loaded(model, tmp_path), 1e8)
        lower, upper = search.bounds()
        assert lower - 1e-9 * abs(value) <= value <= upper + 1e-9 * abs(value)
        assert upper - lower <= 1e-3 * max(1, abs(value))
        compiled += search._interpolated is not None
    assert compiled >= 4


@pytest.mark.parametrize("seed", range(9))
@pytest.mark.usefixtures("_late_methods")
def test_every_value_and_every_vector_is_a_bound_wherever_the_search_stops(seed, tmp_path):
    model, steps, rng = noisy(seed, 0.25), 7, np.random.default_rng(seed)
    search = searched(loaded(model, tmp_path), 10 ** rng.uniform(7, 7.7))
    tail = np.abs(model.payoffs).max() * 0.25**steps / 0.75
    bound = search._interpolated
    points = rng.integers(bound._point_count, size=30)
    beliefs = dense_beliefs(bound, points)
    exact = action_costs(model, beliefs, steps)
    assert (bound.values[points] <= exact + tail).all()
    assert (beliefs @ search.alpha_vectors()[0].T >= exact.min(axis=1, keepdims=True) - tail).all()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.usefixtures("_late_methods")
def test_a_finite_horizon_is_closed_from_both_sides(seed, tmp_path):
    """The steps that are left are an observed variable, and there is no discount."""
    model = noisy(seed, 1)
    value, search = action_costs(model, model.start[None], 8).min(), searched(loaded(model, tmp_path, horizon=8), 2e8)
    lower, upper = search.bounds()
    assert search._interpolated
    assert value - 1e-2 <= lower <= value <= upper <= value + 1e-2


@pytest.mark.parametrize("seed", range(3))
def test_a_mixture_is_made_exact_whatever_the_linear_program_says(seed, tmp_path, monkeypatch):
    rng, mix = np.random.default_rng(seed), mixture_store.mixing.mix

    def scrambled(targets, emphasis, gains, nodes, *arguments):
        work, drafts = mix(targets, emphasis, gains, nodes, *arguments), arguments[-2]
        drafts.weights[:] *= rng.uniform(0.5, 2, len(drafts.weights))
        if len(nodes):
            drafts.states[::5] = rng.choice(nodes, len(drafts.states[::5]))
        return work

    monkeypatch.setattr(mixture_store.mixing, "mix", scrambled)
    bound = searched(loaded(noisy(seed, 0.95), tmp_path), 4e7)._interpolated
    assert (bound.store.mixtures.members[: bound.store.used] >= bound.corner_count).sum() > len(bound.places)
    assert_mixtures_fit(bound)


@pytest.mark.usefixtures("_late_methods")
def test_wild_extrapolations_are_certified_before_they_count(tmp_path, monkeypatch):
    rng, extrapolate, signs = np.random.default_rng(0), anderson.extrapolate, []

    def wild(sweep, values, limit):
        for (result, _), step in zip(extrapolate(sweep, values, limit), count()):
            guess = result + (-1) ** step * rng.uniform(0.99, 1, result.shape)
            later = guess.copy()
            sweep(later)
            signs.append((-1) ** step)
            yield later, later - guess

    monkeypatch.setattr(anderson, "extrapolate", wild)
    for model, value in cases(0.999)[:8]:
        lower, upper = searched(loaded(model, tmp_path), 3e7).bounds()
        assert lower - 1e-9 * abs(value) <= value <= upper + 1e-9 * abs(value)
    assert len(signs) > 100


def test_a_search_that_runs_out_of_memory_stops_growing_and_stays_true(tmp_path, monkeypatch):
    problem = loaded(noisy(0, 0.95), tmp_path)
    lower, upper = searched(problem, 1e8).bounds()
    monkeypatch.setattr(point_selection, "MOST_BYTES", 20_000)
    monkeypatch.setattr(plan_set, "MOST_BYTES", 200)
    search = searched(problem, 1e8)
    assert search._interpolated.stored_bytes < 40_000
    assert search.bounds()[0] <= upper
    assert search.bounds()[1] >= lower


def test_the_same_work_gives_the_same_vectors(tmp_path):
    first, second = (searched(loaded(noisy(3, 0.95), tmp_path), 4e7) for _ in range(2))
    assert first.bounds() == second.bounds()
    assert np.array_equal(first.alpha_vectors()[0], second.alpha_vectors()[0])


@pytest.mark.usefixtures("_late_methods")
def test_a_vector_is_never_pieced_together_from_two_plans(tmp_path):
    """The least of two vectors in each state is what an agent would pay if it saw the state."""
    for seed in (0, 1, 3):
        search = searched(loaded(noisy(seed, 0.999), tmp_path), 6e7)
        bound, points = search._interpolated, np.arange(search._interpolated._point_count)
        costs = dense_beliefs(bound, points) @ search.alpha_vectors()[0].T
        assert (costs.min(axis=1) >= bound.values[points].min(axis=1) - 1e-9).all()


@pytest.mark.parametrize("seed", range(4))
def test_the_occupancy_measure_is_that_of_the_controller_s_markov_chain(seed, tmp_path, monkeypatch):
    model = noisy(seed, 0.8)
    plans = searched(loaded(model, tmp_path), 3e7)._policy.plans
    monkeypatch.setattr(plan_set, "_OCCUPANCY_SWEEPS", 200)
    monkeypatch.setattr(plan_set, "_NEGLIGIBLE_ARRIVALS", 0)
    count, size, actions = len(plans), len(model.start), plans.plans.actions[: len(plans)]
    children = np.eye(count)[plans.plans.children[:count, 0]]
    step = 0.8 * np.einsum("nst,nto,nom->nsmt", model.moves[actions], model.emits[actions], children)
    step[: plans.blind_count] = 0
    first = plans.back_up(plans.sparse.starts, np.array([-1]), np.inf)[0]
    start = np.outer(np.eye(count)[first], model.start).ravel()
    exact = np.linalg.solve(np.eye(count * size) - step.reshape(count * size, -1).T, start).reshape(count, size)
    assert exact[plans.blind_count :].sum() >= 1
    assert plans.occupancy()[plans.blind_count :] == pytest.approx(exact[plans.blind_count :], abs=1e-4)


@pytest.mark.skipif(not CLASSICS.is_dir(), reason="the classic models are not in ../shared/classics")
def test_plans_that_are_improved_at_their_mean_beliefs_prove_more(monkeypatch):
    problem = cb.load_problem(CLASSICS / "tiger-grid.pomdp")
    moved = searched(problem, 1e9).bounds()[1]
    monkeypatch.setattr(policy_search, "_WITNESS_STEP", 0)
    assert moved < searched(problem, 1e9).bounds()[1] - 0.01


@pytest.mark.parametrize(("least_regret", "added"), [(54, 1), (56, 0)])
def test_a_trial_also_backs_up_the_belief_at_which_a_risky_action_is_right(least_regret, added):
    """At the start of Tiger, opening a door loses 110 half of the time."""
    search = searched(cb.load_problem("tiger"), 2e7)._policy
    sparse, plans, path = search.sparse, search.plans, search._path
    path.edges[1], path.states[:2], path.weights[:2] = 2, [0, 1], 0.5
    script, guides = np.array([trials.BY_MDP]), (search._mdp_actions, sparse.informed)
    arrays = plans.plans, plans.pages, sparse.dynamics, sparse.branches
    assert trials.play(path, 1, script, np.zeros((1, 2)), float(least_regret), *guides, *arrays) == 2 + added
    second = selected(path, np.array([1]))
    assert dict(zip(second.states, second.weights, strict=True)) == ({1: 1} if added else {0: 0.5, 1: 0.5})


def test_renewing_the_mixtures_that_no_episode_reaches_narrows_the_gap(monkeypatch):
    renewed = np.diff(searched(cb.load_problem("tag"), 2e9).bounds())
    monkeypatch.setattr(mixture_renewal.MixtureRenewal, "turns", lambda _: iter(()))
    assert renewed < 0.9 * np.diff(searched(cb.load_problem("tag"), 2e9).bounds())


def test_tiger_does_not_load_the_compiler():
    code = "import sys, chronicle_bridge as cb; cb.solve('tiger'); cb.compare('tiger', solvers='qmdp', episodes=5)"
    subprocess.run([sys.executable, "-c", f"{code}; assert 'numba' not in sys.modules"], check=True)


def test_the_longest_episode_is_counted_only_where_no_state_recurs(tmp_path):
    model = noisy(0, 1)
    assert initial_bounds.most_steps(open_model(loaded(model, tmp_path, horizon=5), "hidden")) == 5
    moves = np.array([[[0.5, 0.5], [0, 1]]])
    leaking = Dense(np.array([1.0, 0]), moves, np.ones((1, 2, 1)), np.array([[1.0, 0]]), 1, "cost")
    assert initial_bounds.most_steps(open_model(loaded(leaking, tmp_path), "hidden")) is None


@pytest.mark.skipif(not CLASSICS.is_dir(), reason="the public models are not in ../shared/models")
def test_a_long_detour_for_information_is_found():
    """Neither the underlying MDP nor the fast informed bound would ever ask the way to heaven."""
    lower, upper = searched(cb.load_problem(CLASSICS.parent / "models/heavenhell.pomdp"), 1e9).bounds()
    assert 8.64099 - 1e-3 <= -upper <= -lower <= 8.64188 + 1e-3


@pytest.mark.skipif(not CLASSICS.is_dir(), reason="the classic models are not in ../shared/classics")
@pytest.mark.parametrize(("name", "gap"), [("cheng.D3-3", 5), ("ejs4", 0.5), ("learning.c2", 0.3), ("hallway2", 0.7)])
def test_classics_agree_with_their_published_bounds(name, gap):
    with (CLASSICS / "published.csv").open() as stream:
        row = next(row for row in csv.DictReader(stream) if row["model"] == name)
    search = searched(cb.load_problem(CLASSICS / f"{name}.pomdp", discount=float(row["discount"])), 3e8)
    high, low = (-bound for bound in search.bounds())
    assert low <= float(row["best_upper"])
    assert high >= float(row["best_lower"]) - 5e-4 * abs(high)
    assert high - low <= gap
    if name == "hallway2":
        assert_mixtures_fit(search._interpolated)


def test_the_policy_earns_what_its_vectors_promise():
    """In Tag the plans end with a blind one, "tag for ever". A policy without that vector only chases the target."""
    search = searched(cb.load_problem("tag"), 1e9)
    run = run_episodes(make_actor(search.model, search.plan(True)[0]), 0, range(400), None, ControlVariate())
    promised = search.bounds()[1]
    assert promised < 9
    assert run.totals.mean() < promised + 4 * run.totals.std() / 20
