"""Size changes under any constraints: linearize by the adjoint, and let HiGHS pick the changes.

One step has a binary for each change of a pipe to a nearby size, and a move for each control::

    minimize   the objective's change, to first order
    such that  the watched constraints hold to first order, or are missed at a high price
               the constraints among the controls alone hold to first order
               each arc changes at most once, and only so many arcs change in all

The step is then simulated. If it does not pay, the next may change half as many arcs.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...blocks.declarations import Relief
from ...engine.program import FEASIBLE, Floats, Ints, Mask
from ..algorithms.milp import Milp
from ..problem.pipe_choices import UNBUILT
from .design import Design
from .operation import Operator
from .sensitivity import PIPE_PROPERTIES, Sensitivity

#: How far a control moves in one step, in units of its scale, if everything is linear in it.
LINEAR_REACH = 1e3
#: What it costs to miss a watched row by its scale, in units of the largest effect of a change on the objective.
_MISSED = 1e5
#: A watched row keeps this share of its scale from its bounds, if they are further apart than an equation's.
_INSET = 1e-5
_EQUATION_WIDTH = 1e-3
#: Floors under what is divided by: a row's room, and a change's cost as a share of the largest and on its own.
_LEAST_ROOM = 1e-3
_LEAST_COST_SHARE = 1e-6
_LEAST_COST = 1e-300


def refine(operator: Operator, design: Design, rounds: int) -> Design:
    """The best design on this layout that a few linearized steps reach. Feasibility comes first."""
    best = design
    watched = np.zeros(0, np.intp)
    seen = {design.size.tobytes()}
    most_changes = operator.parameters.step_changes
    for turn in range(rounds):
        if operator.options.expired or (turn >= operator.parameters.sure_steps and operator.budget_spent):
            break
        watched = np.union1d(watched, _tightest(design)[: operator.parameters.step_rows])
        size = _step(operator, design, watched, most_changes)
        if size is None or size.tobytes() in seen:
            if design is best:
                break
            most_changes = _half_the_changes(design.size, best.size)
            design = best
            continue
        seen.add(size.tobytes())
        trial = operator.resize(design, size)
        if trial is not None and trial.beats(best):
            best = trial
            design = trial
        elif trial is not None and not trial.point.feasible and design is best:
            design = trial  # one more step often mends what the linearization missed
        else:
            most_changes = _half_the_changes(size, design.size)
            design = best
    if best.point.feasible and not operator.budget_spent:
        return _with_one_just_over(operator, best, watched, seen)
    return best


def _half_the_changes(size: Ints, other_size: Ints) -> int:
    changes = int((size != other_size).sum())
    return max(changes // 2, 1)


def _with_one_just_over(operator: Operator, best: Design, watched: Ints, seen: set[bytes]) -> Design:
    """With one more change if that pays, which may be to a size that seems just over its limits."""
    size = _step(operator, best, watched, most_changes=1, excess=operator.parameters.just_over)
    if size is None or size.tobytes() in seen:
        return best
    trial = operator.resize(best, size)
    return trial if trial is not None and trial.beats(best) else best


def _tightest(design: Design) -> Ints:
    """The constraints that are worth watching, by their positions in the design's point, the tightest first."""
    excess = design.point.excess
    worth_watching = (excess > -design.district.parameters.watched_within) & _moves_with_pipes(design)
    tightest_first = np.argsort(-excess, kind="stable")
    return tightest_first[worth_watching[tightest_first]]


def _moves_with_pipes(design: Design) -> Mask:
    """Per constraint: all but the limits of single arcs that hold, which rule out sizes beforehand."""
    district = design.district
    rows = design.point.constraints
    excess = design.point.excess
    holds = (
        excess <= FEASIBLE
        if design.layout.topology.radial
        else excess < -district.parameters.loop_limit_within
    )
    is_arc_limit = np.isin(rows, district.limits.relieved_by(Relief.pipe))
    is_settled = np.isin(rows, district.choices.settled_rows)
    return _names_network(design)[rows] & ~(is_arc_limit & holds) & ~is_settled


def _names_network(design: Design) -> Mask:
    """Per row of the program, whether it names a state or a pipe."""
    district = design.district
    return district.program.touching(np.r_[design.layout.equations.pairs.states, district.pipes.columns])


@dataclass(frozen=True)
class _Rows:
    """Linearized constraints, in units of their scales and counted from their present values."""

    scale: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, sensitivity: Sensitivity, outputs: Ints) -> "_Rows":
        program = sensitivity.district.program
        rows = sensitivity.adjoint.problem.outputs.rows[outputs]
        values = sensitivity.adjoint.values[outputs]
        scale = program.row_scale[rows]
        return cls(
            scale=scale,
            lower=(program.row_lower[rows] - values) / scale,
            upper=(program.row_upper[rows] - values) / scale,
        )

    def scaled(self, jacobian: sp.csr_matrix, control_scale: Floats) -> sp.csr_matrix:
        """Their Jacobian by the controls, with both in units of their scales."""
        return sp.diags(1 / self.scale) @ jacobian @ sp.diags(control_scale)


@dataclass(frozen=True)
class _Changes:
    """The changes of size that a step picks from."""

    arc: Ints
    size: Ints
    cost: Floats  # each one's effect on the objective
    effects: Floats  # a row for each watched constraint, in units of its scale

    def only(self, kept: Ints) -> "_Changes":
        return _Changes(
            arc=self.arc[kept], size=self.size[kept], cost=self.cost[kept], effects=self.effects[:, kept]
        )


def _step(
    operator: Operator, design: Design, watched: Ints, most_changes: int, excess: float = 0.0
) -> Ints | None:
    """The sizes after one step, if there is one. A size may exceed its arc's limits by the share `excess`."""
    sensitivity = Sensitivity(design)
    arcs, sizes = _nearby_sizes(sensitivity, excess)
    if not len(arcs):
        return None

    outputs = np.r_[0, 1 + watched]  # the adjoint's first output is the objective
    total = sensitivity.adjoint.jacobian(outputs).toarray()
    explicit = sensitivity.adjoint.explicit_jacobian(outputs).toarray()
    gradients = zip(total, explicit, strict=True)
    effects = np.array([sensitivity.effects(*gradient)[arcs, sizes] for gradient in gradients])
    rows = _Rows.of(sensitivity, outputs[1:])
    changes = _Changes(arc=arcs, size=sizes, cost=effects[0], effects=effects[1:] / rows.scale[:, None])
    changes = _promising(changes, rows, operator.parameters.step_changes)

    by_controls = total[:, PIPE_PROPERTIES * len(design.size) :]
    milp = _program(design, changes, rows, by_controls)
    _add_rows_among_controls(milp, sensitivity)
    _limit_changes(milp, changes, most_changes)
    solution = milp.solve(
        deadline=operator.options.deadline,
        mip_max_nodes=operator.parameters.step_nodes,
        mip_rel_gap=operator.parameters.step_gap,
    )
    if not solution.found:
        return None
    chosen = solution.values("changes") > 0.5
    size = design.size.copy()
    size[changes.arc[chosen]] = changes.size[chosen]
    return size


def _nearby_sizes(sensitivity: Sensitivity, excess: float) -> tuple[Ints, Ints]:
    """Pairs of a built arc and another size that it could have."""
    choices = sensitivity.district.choices
    present = sensitivity.design.size[:, None]
    sizes = np.arange(choices.allowed.shape[1])
    is_wider = sizes > present
    possible = choices.within_limits(
        sensitivity.flow, sensitivity.gradient, sensitivity.supply_c, -excess, sensitivity.gauge_kpa
    )
    possible |= is_wider & choices.standing(sensitivity.supply_c, sensitivity.gauge_kpa)

    rank = np.cumsum(possible, axis=1)
    present_rank = (possible & ~is_wider).sum(axis=1, keepdims=True)
    is_near = abs(rank - present_rank) <= sensitivity.district.parameters.size_reach
    arcs, other_sizes = np.nonzero(possible & is_near & (sizes != present) & (present != UNBUILT))
    return arcs, other_sizes


def _promising(changes: _Changes, rows: _Rows, most: int) -> _Changes:
    """A third are those that save the most. The others relieve the tightest rows most for their cost."""
    if len(changes.arc) <= most:
        return changes
    towards_nearer_bound = np.where(rows.upper < -rows.lower, 1.0, -1.0)
    room = np.maximum(np.minimum(rows.upper, -rows.lower), _LEAST_ROOM)
    urgency = towards_nearer_bound / room
    least_cost = _LEAST_COST_SHARE * abs(changes.cost).max() + _LEAST_COST
    relief = -(urgency @ changes.effects) / np.maximum(changes.cost, least_cost)
    cheapest = np.argsort(changes.cost)[: most // 3]
    most_relieving = np.argsort(-relief)[: 2 * most // 3]
    return changes.only(np.union1d(cheapest, most_relieving))


def _program(design: Design, changes: _Changes, watched: _Rows, by_controls: Floats) -> Milp:
    """The variables and the watched rows. `by_controls` has the gradients of the objective and of those rows."""
    control_scale = design.district.scale[design.layout.equations.controls]
    cost_scale = abs(changes.cost).max() or 1.0
    control_cost = by_controls[0] * control_scale / cost_scale
    lower, upper = _control_moves(design)

    milp = Milp()
    milp.add_variables(
        "changes", len(changes.arc), cost=changes.cost / cost_scale, lower=0, upper=1, integer=True
    )
    milp.add_variables("controls", len(control_scale), cost=control_cost, lower=lower, upper=upper)
    control_effects = watched.scaled(sp.csr_matrix(by_controls[1:]), control_scale)
    inset = np.where(watched.upper - watched.lower > _EQUATION_WIDTH, _INSET, 0)
    milp.add_rows(
        "watched",
        {"changes": changes.effects, "controls": control_effects},
        lower=watched.lower + inset,
        upper=watched.upper - inset,
        miss_price=_MISSED,
    )
    return milp


def _control_moves(design: Design) -> tuple[Floats, Floats]:
    """The least and the most by which each control may move, in units of its scale."""
    district = design.district
    program = district.program
    controls = design.layout.equations.controls
    now = design.x[controls]
    scale = district.scale[controls]
    # Everything is linear in the heads, but other controls stay near the point of linearization.
    linear = np.r_[district.plants.head, district.pumps.lift, district.pumps.rated.numbers]
    nonlinear_reach = district.parameters.control_reach * np.maximum(1, abs(now) / scale)
    reach = np.where(np.isin(controls, linear), LINEAR_REACH, nonlinear_reach)
    least = np.maximum((program.lower[controls] - now) / scale, -reach)
    most = np.minimum((program.upper[controls] - now) / scale, reach)
    return least, most


def _add_rows_among_controls(milp: Milp, sensitivity: Sensitivity) -> None:
    """Such constraints, as a host model's, are cheap to include in full."""
    design = sensitivity.design
    district = design.district
    controls = design.layout.equations.controls
    among_controls = district.program.touching(controls) & ~_names_network(design)
    outputs = 1 + np.flatnonzero(among_controls[design.point.constraints])
    rows = _Rows.of(sensitivity, outputs)
    jacobian = sensitivity.adjoint.explicit_jacobian(outputs)[:, PIPE_PROPERTIES * len(design.size) :]
    matrix = rows.scaled(jacobian, district.scale[controls])
    milp.add_rows("among controls", {"controls": matrix}, lower=rows.lower, upper=rows.upper)


def _limit_changes(milp: Milp, changes: _Changes, most_changes: int) -> None:
    count = len(changes.arc)
    _, row_of_change = np.unique(changes.arc, return_inverse=True)
    by_arc = sp.csr_matrix((np.ones(count), (row_of_change, np.arange(count))))
    milp.add_rows("one for each arc", {"changes": by_arc}, lower=0, upper=1)
    milp.add_rows("in all", {"changes": np.ones((1, count))}, lower=0, upper=most_changes)
