"""Size changes under any constraints: linearize by the adjoint, and let HiGHS pick the changes."""

import numpy as np
import scipy.sparse as sp

from ...engine.program import FEASIBLE, Floats, Ints
from ..algorithms.highs import minimize
from ..problem.limits import Relief
from ..problem.pipe_choices import UNBUILT
from .operation import Design, Operator
from .sizing import Sizing

JUST_OVER = 0.05


def refine(operator: Operator, design: Design, rounds: int) -> Design:
    """The best design on this layout that a few linearized steps reach. Feasibility comes first."""
    best, watched = design, np.zeros(0, np.intp)
    seen, reach = {design.size.tobytes()}, operator.parameters.step_changes
    for turn in range(rounds):
        if operator.options.expired or (turn > 1 and operator.budget_spent):
            break
        point = design.point
        tight = np.argsort(-point.excess, kind="stable")
        tight = tight[point.excess[tight] > -0.2]
        tight = tight[_moves_with_pipes(design)[tight]]
        watched = np.union1d(watched, tight[: operator.parameters.step_rows])
        size = _step(design, watched, reach, operator)
        if size is None or size.tobytes() in seen:
            if design is best:
                break
            design, reach = best, max(int((design.size != best.size).sum()) // 2, 1)
            continue
        seen.add(size.tobytes())
        changed = int((size != design.size).sum())
        trial = operator.resize(design, size)
        if trial is not None and trial.beats(best):
            best = design = trial
        elif trial is not None and not trial.point.feasible and design is best:
            design = trial  # one more step often mends what the linearization missed
        else:
            design, reach = best, max(changed // 2, 1)
    if best.point.feasible and not operator.budget_spent:
        size = _step(best, watched, 1, operator, JUST_OVER)
        if (
            size is not None
            and size.tobytes() not in seen
            and (trial := operator.resize(best, size))
            and trial.beats(best)
        ):
            return trial
    return best


def _moves_with_pipes(design: Design) -> np.ndarray:
    """Per constraint: all but the limits of single arcs that hold, which rule out sizes beforehand."""
    district, point = design.district, design.point
    local = np.isin(point.constraints, district.limits.relieved_by(Relief.pipe))
    local &= (point.excess < -0.02) if not design.layout.radial else (point.excess <= FEASIBLE)
    program, states = district.program, design.layout.pairs.states
    depends = program.touching(np.r_[states, district.pipes.columns])[point.constraints]
    return depends & ~local & ~np.isin(point.constraints, district.choices.settled_rows)


def _step(design: Design, watched: Ints, reach: int, operator: Operator, margin: float = 0.0) -> Ints | None:
    parameters = operator.parameters
    sizing = Sizing(design)
    district, layout, adjoint, program = (
        design.district,
        design.layout,
        sizing.adjoint,
        design.district.program,
    )
    # Constraints among the controls alone, such as a host model's, are cheap to include in full.
    direct = program.touching(layout.controls) & ~program.touching(
        np.r_[layout.pairs.states, district.pipes.columns]
    )
    direct_outputs = 1 + np.flatnonzero(direct[design.point.constraints])
    outputs = np.r_[0, 1 + watched]
    total, explicit = adjoint.jacobian(outputs).toarray(), adjoint.explicit_jacobian(outputs).toarray()

    steps = np.arange(district.choices.allowed.shape[1]) - design.size[:, None]
    # A narrower pipe loses less heat, so less water flows, and one that is just over a limit may come to meet it.
    possible = district.choices.within_limits(
        sizing.flow, sizing.gradient, sizing.supply_c, -margin, sizing.gauge_kpa
    )
    possible |= district.choices.standing(sizing.supply_c, sizing.gauge_kpa) & (steps > 0)
    rank = np.cumsum(possible, axis=1) - (possible & (steps <= 0)).sum(axis=1, keepdims=True)
    arcs, sizes = np.nonzero(possible & (steps != 0) & (abs(rank) <= 2) & (design.size != UNBUILT)[:, None])
    if not len(arcs):
        return None
    effects = np.array([sizing.effects(*rows)[arcs, sizes] for rows in zip(total, explicit, strict=True)])
    rows = adjoint.problem.outputs.rows[np.r_[outputs[1:], direct_outputs]]
    scale, values = program.row_scale[rows], adjoint.values[np.r_[outputs[1:], direct_outputs]]
    lower, upper = (program.row_lower[rows] - values) / scale, (program.row_upper[rows] - values) / scale
    effects[1:] /= scale[: len(watched), None]
    keep = _promising(effects, lower[: len(watched)], upper[: len(watched)], parameters.step_changes)
    arcs, sizes, effects = arcs[keep], sizes[keep], effects[:, keep]

    first, unit = 3 * len(design.size), district.scale[layout.controls]
    by_controls = sp.vstack(
        [sp.csr_matrix(total[1:, first:]), adjoint.explicit_jacobian(direct_outputs)[:, first:]]
    )
    slack = sp.eye(len(rows), len(watched))
    changes = sp.vstack([sp.csr_matrix(effects[1:]), sp.csr_matrix((len(direct_outputs), len(arcs)))])
    matrix = sp.hstack([changes, sp.diags(1 / scale) @ by_controls @ sp.diags(unit), slack, -slack])
    one_each = sp.csr_matrix(
        (np.ones(len(arcs)), (np.unique(arcs, return_inverse=True)[1], np.arange(len(arcs))))
    )

    cost = np.r_[effects[0], total[0, first:] * unit] / (abs(effects[0]).max() or 1.0)
    now, free = design.x[layout.controls], 2 * len(watched)
    # Everything is linear in the heads, but other controls stay near the point of linearization.
    trust = np.where(
        np.isin(layout.controls, np.r_[district.plants.head, district.pumps.lift, district.pumps.rated]),
        1e3,
        0.1 * np.maximum(1, abs(now) / unit),
    )
    low = np.maximum((program.lower[layout.controls] - now) / unit, -trust)
    high = np.minimum((program.upper[layout.controls] - now) / unit, trust)
    inset = np.r_[np.where(upper - lower > 1e-3, 1e-5, 0)[: len(watched)], np.zeros(len(direct_outputs))]
    found = minimize(
        np.r_[cost, np.full(free, 1e5)],
        np.r_[np.zeros(len(arcs)), low, np.zeros(free)],
        np.r_[np.ones(len(arcs)), high, np.full(free, np.inf)],
        np.arange(matrix.shape[1]) < len(arcs),
        [(matrix, lower + inset, upper - inset), (one_each, 0, 1), (np.ones((1, len(arcs))), 0, reach)],
        deadline=operator.options.deadline,
        mip_max_nodes=parameters.step_nodes,
        mip_rel_gap=0.01,
    )
    if found.x is None:
        return None
    size, chosen = design.size.copy(), found.x[: len(arcs)] > 0.5
    size[arcs[chosen]] = sizes[chosen]
    return size


def _promising(effects: Floats, lower: Floats, upper: Floats, most: int) -> Ints:
    """The changes that save the most, and those that relieve the tightest rows most for their cost."""
    if effects.shape[1] <= most:
        return np.arange(effects.shape[1])
    urgency = np.where(upper < -lower, 1.0, -1.0) / np.maximum(np.minimum(upper, -lower), 1e-3)
    relief = -(urgency @ effects[1:]) / np.maximum(effects[0], 1e-6 * abs(effects[0]).max() + 1e-300)
    return np.union1d(np.argsort(effects[0])[: most // 3], np.argsort(-relief)[: 2 * most // 3])
