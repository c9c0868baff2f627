"""The search for any POMDP that is given as tables.

It begins with `GraphSearch`, which needs nothing compiled and solves small models. If the gap is still open after a
fraction of a second's work, the compiled methods take over: convex interpolation for the lower bound, and trials with
policy iteration for the upper.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from chronicle_bridge.algorithms.pointbased.scheduler import Method, take_turns
from chronicle_bridge.algorithms.pointbased.search import Effort, Search
from chronicle_bridge.algorithms.pointbased.tables import initial_bounds
from chronicle_bridge.algorithms.pointbased.tables.belief_graph import weighted_start_beliefs
from chronicle_bridge.algorithms.pointbased.tables.controller_bound import ControllerBound
from chronicle_bridge.algorithms.pointbased.tables.graph_search import CHEAP_WORK, GraphSearch
from chronicle_bridge.base.arrays import Floats
from chronicle_bridge.model.plans import RulePlan, StoredPlan, VectorPlan
from chronicle_bridge.model.tables.model import TableModel
from chronicle_bridge.model.tables.policy_iteration import noise

if TYPE_CHECKING:
    from chronicle_bridge.algorithms.pointbased.tables.compiled.interpolated_bound import InterpolatedBound
    from chronicle_bridge.algorithms.pointbased.tables.compiled.policy_search import PolicySearch

_FIXED_GAP, _LEAST_FIXED_WORK, _MOST_FIXED_WORK = 1e-5, 0.7e9, 6e9
_MOST_FIXED_HIDDEN, _MOST_FIXED_FIRST_BACKUPS, _MOST_FIXED_OBSERVED = 50_000, 2000, 2000
_MOST_HIDDEN = 500_000
_FIRST_BOUND_WORK, _FIRST_BOUND_WORK_PER_MOVE = 5e7, 120
"""Where a search follows, each initial bound gets the greater of these budgets."""
_GRAPH_WORK, _GRAPH_GAP = 1.5e8, 1e-3
"""The graph search hands over after this much work, unless its bounds are by then within this share.

What a large model's initial bounds take counts as part of it.
"""
_LEAST_COMPILED_EFFORT = 1e9
"""Loading the compiled code takes about half a second, so a shorter search does without."""
_FIXED_COMPILED_SHARE = 0.25
_PATIENCE = 4
"""Either bound can stand still for many turns, so the search gives up only at this multiple of its last gain's work."""


class TableSearch(Search):
    """Each part's bounds and vectors are valid whenever it counts work, so a step may be abandoned at any point."""

    bounds_every_row = True

    def __init__(self, model: TableModel, effort: Effort) -> None:
        super().__init__(model, effort)
        self.model = model
        self.common_cost = initial_bounds.common_cost(model)
        self.offset = self.common_cost and self.common_cost * model.mdp.time_scale
        """What the common cost adds to every value. The search's values are held without it."""
        self._first_lower: float | None = None
        self._steps: float | None = None
        self._graph: GraphSearch | None = None
        self._interpolated: InterpolatedBound | None = None
        self._policy: PolicySearch | None = None
        self._cheap_until = CHEAP_WORK

    @staticmethod
    def fixed_effort(model: TableModel) -> Effort | None:
        if model.size > 1 and not initial_bounds.is_affordable(model):
            return None
        return Effort(_FIXED_GAP, min(_MOST_FIXED_WORK, _LEAST_FIXED_WORK * model.graph.count**0.3))

    @property
    def controller(self) -> ControllerBound | None:
        return self._graph.controller if self._graph else None

    def rounds(self) -> Iterator[None]:
        model, effort, work = self.model, self.effort, self.work
        self._first_lower = model.mdp.solve_by(effort.deadline).lower - self.offset
        yield
        if model.size == 1:
            return
        can_search, budget = self._can_search(), effort.work
        if can_search and model.discount < 1:
            budget = max(_FIRST_BOUND_WORK, _FIRST_BOUND_WORK_PER_MOVE * len(model.tables.moves.columns))
        informed = initial_bounds.fast_informed_bound(
            model, work, min(budget, effort.work / (1 if effort.is_fixed else 5))
        )
        informed -= self.offset
        starts = zip(*weighted_start_beliefs(model), strict=True)
        lower = sum(chance * (belief @ informed[observed]).min() for observed, belief, chance in starts)
        self._first_lower = max(self._first_lower, float(lower))
        yield
        if can_search:
            self._steps, self._scale = initial_bounds.most_steps(model), initial_bounds.value_scale(model)
            blind = initial_bounds.blind_policy_costs(model, work, min(budget, effort.work / 10), self._steps)
            yield from self._search(informed, blind - self.offset)

    def bounds(self) -> tuple[float | None, float | None]:
        if self._first_lower is None:
            return None, None
        if self.model.size == 1:
            return self.model.mdp.solution.lower, self.model.mdp.solution.upper
        margin, upper = self.offset and noise(np.array(self.offset)) * self.model.mdp.time_scale, self._upper
        return self._lower + self.offset - margin, None if upper is None else upper + self.offset + margin

    def alpha_vectors(self) -> dict[int, Floats]:
        plan = self._vector_plan(self.model.observed_count <= _MOST_FIXED_OBSERVED)
        return plan.costs if plan else {}

    def plan(self, cut_short: bool) -> tuple[StoredPlan, list[str]]:
        model, controller = self.model, self.controller
        if model.size == 1 and self._first_lower is not None:
            solution = model.mdp.solution
            return VectorPlan(dict(enumerate(solution.costs[:, None])), dict(enumerate(solution.actions))), []
        if (vectors := self._vector_plan(everywhere=True)) is None:
            if cut_short:
                return RulePlan("qmdp"), [
                    "the time ended before the search began, so it acts as qmdp does; give it more --time"
                ]
            return RulePlan("qmdp"), ["the model is too large to search, so it acts as qmdp does"]
        if not controller or controller.every_policy_finishes:
            return vectors, []
        if plan := controller.plan():
            return plan, []
        return vectors, ["it found no policy that is proven to finish; give it more time, or a discount below 1"]

    @property
    def _lower(self) -> float:
        bounds = self._first_lower, self._graph and self._graph.lower, self._interpolated and self._interpolated.bound
        return max(bound for bound in bounds if isinstance(bound, float))

    @property
    def _upper(self) -> float | None:
        if self._steps is None:
            return self.controller.bound if self.controller else None
        if not self._graph or not self._graph.in_use:
            return None
        upper = self._graph.cost + self._graph.vectors.margin * self._steps
        return min(upper, self._policy.cost + self._policy.plans.margin * self._steps) if self._policy else upper

    def _vector_plan(self, everywhere: bool) -> VectorPlan | None:
        """Give the vectors of both stages together."""
        if not self._graph or not self._graph.in_use:
            return None
        plan = self._graph.in_use.plan(everywhere)
        later = self._policy.plans.vector_plan() if self._policy else VectorPlan({}, {})
        for observed, rows in later.costs.items():
            plan.costs[observed] = np.vstack([rows, plan.costs.get(observed, rows[:0])])
            actions = later.actions[observed]
            plan.actions[observed] = np.append(actions, plan.actions.get(observed, actions[:0]))
        return VectorPlan({observed: rows + self.offset for observed, rows in plan.costs.items()}, plan.actions)

    def _can_search(self) -> bool:
        model, first_backups = self.model, len(weighted_start_beliefs(self.model)[0]) * self.model.action_count
        if self.effort.is_fixed:
            return model.size <= _MOST_FIXED_HIDDEN and 0 < first_backups <= _MOST_FIXED_FIRST_BACKUPS
        return model.size <= _MOST_HIDDEN and first_backups > 0

    def _is_close(self, upper: float | None, gap: float | None = None) -> bool:
        """A timed search at first aims at a hundredth of its gap, as those digits come cheaply."""
        if gap is None:
            gap = self.effort.gap / (100 if not self.effort.is_fixed and self.work.spent < self._cheap_until else 1)
        if upper is None:
            return False
        lower = self._lower
        return upper - lower <= max(gap * min(abs(lower), abs(upper)), 1e-8 * self._scale)

    def _search(self, informed: Floats, blind: Floats) -> Iterator[None]:
        work, effort = self.work, self.effort
        hand_over_at = min(work.spent, 2 * _FIRST_BOUND_WORK) + _GRAPH_WORK
        enough = _GRAPH_GAP if effort.is_fixed else effort.gap
        graph = self._graph = GraphSearch(self.model, effort, work, informed, blind, self._is_close)
        if self._steps is None and not effort.is_fixed:
            graph.controller = ControllerBound(graph.vectors)
        may_hand_over = effort.is_fixed or effort.work >= _LEAST_COMPILED_EFFORT
        for _ in graph.turns():
            yield
            if may_hand_over and work.spent >= hand_over_at and not self._is_close(graph.cost, enough):
                break
        if may_hand_over and not self._is_close(graph.cost, enough):
            from chronicle_bridge.algorithms.pointbased.tables.compiled.kernels.jit import timing_compilation

            with timing_compilation(self.note_compilation):
                yield from self._search_compiled(graph, informed, blind)

    def _search_compiled(self, graph: GraphSearch, informed: Floats, blind: Floats) -> Iterator[None]:
        from chronicle_bridge.algorithms.pointbased.tables.compiled.interpolated_bound import InterpolatedBound
        from chronicle_bridge.algorithms.pointbased.tables.compiled.mixture_renewal import MixtureRenewal
        from chronicle_bridge.algorithms.pointbased.tables.compiled.plan_set import PlanSet
        from chronicle_bridge.algorithms.pointbased.tables.compiled.point_selection import PointSelection
        from chronicle_bridge.algorithms.pointbased.tables.compiled.policy_search import PolicySearch
        from chronicle_bridge.algorithms.pointbased.tables.compiled.sparse_model import SparseModel

        def gap() -> float:
            return max(min(graph.cost, policy.cost) - self._lower, 1e-9 * self._scale)

        def open_gap() -> float:
            """Where a controller must prove the upper bound, the gains of that count too."""
            return gap() + (self._upper - self._lower if graph.controller and self._upper is not None else 0)

        work, generator = self.work, np.random.default_rng(self.effort.seed)
        self._cheap_until = work.spent + CHEAP_WORK
        if self.effort.is_fixed:
            work.limit = min(work.limit, work.spent + _FIXED_COMPILED_SHARE * self.effort.work)
        sparse = SparseModel(self.model, informed, self.common_cost, work)
        policy = self._policy = PolicySearch(PlanSet(sparse, blind, self._scale), gap, generator)
        self._interpolated = InterpolatedBound(sparse)
        selection = PointSelection(self._interpolated, policy.plans, gap, generator)
        policy.promising_beliefs = selection.visited_beliefs
        methods: list[Method] = [policy, selection, MixtureRenewal(selection)]
        if graph.controller:
            policy.share = 0.1
            methods.append(graph)
        narrowest, gained_at = open_gap(), work.spent
        while work.spent < _PATIENCE * gained_at:
            for _ in take_turns(methods, work, open_gap, 0):
                yield
                if self._is_close(self._upper if graph.controller else min(graph.cost, policy.cost)):
                    return
                if abs(open_gap() - narrowest) > 1e-4 * narrowest:
                    narrowest, gained_at = open_gap(), work.spent
