"""Designs for a year with several plants: against enumeration, and against the same district restricted by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest
from outside import plants, year
from support import audited

import pyomo_dhn as dhn

#: The share by which a design may be dearer than another that is known.
ALLOWED = 0.005


def seeds(quick, slow):
    return [*quick, *(pytest.param(seed, marks=pytest.mark.slow) for seed in slow)]


@pytest.mark.parametrize("seed", seeds([2, 10, 14], range(30, 36)))
def test_it_costs_no_more_than_enumeration_finds(seed, tmp_path):
    case = year.small_district(seed)
    assert audited(case, tmp_path).summary["total_cost"] <= (1 + ALLOWED) * year.cheapest(case).cost


def objective(case):
    model = dhn.build_model(case)
    solved = pyo.check_optimal_termination(pyo.SolverFactory("dhn").solve(model))
    return pyo.value(model.cost) * model.cost.sense if solved else np.inf


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_no_restriction_lowers_the_cost(seed):
    case = plants.district(seed, most_consumers=9)
    free = objective(case)
    assert np.isfinite(free)
    for kind in plants.RESTRICTIONS:
        restricted = plants.restricted(case, kind, seed)
        if restricted is not None:
            assert objective(restricted) >= free - ALLOWED * abs(free), kind


@pytest.mark.parametrize("seed", seeds([3], [4, 5]))
def test_every_new_pipe_carries_water_at_some_time(seed, tmp_path):
    results = audited(plants.district(seed, most_consumers=12), tmp_path)
    tables = [table for name, table in results.tables.items() if name.startswith("arcs_by_")]
    used = {arc for table in tables for arc in table["id"][table["flow_m3_per_s"].abs() > 1e-7]}
    assert set(results.arcs["id"][results.arcs["cost"] > 0]) <= used
