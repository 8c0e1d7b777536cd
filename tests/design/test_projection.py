import numpy as np
import pytest
from support import PIPES

import pyomo_dhn as dhn
from pyomo_dhn.blocks.catalogue import Catalogue
from pyomo_dhn.design.relaxation.projection import Projected, Stage, levels, penalized_price, project

CATALOGUE = Catalogue(tuple(PIPES), dhn.Settings())
KNOTS, PRICES = levels(CATALOGUE)


def test_projection_runs_from_the_identity_to_the_nearest_size():
    d = np.array([0.004, 0.02, 0.038, 0.042, 0.12])
    assert project(d, KNOTS, 0)[0] == pytest.approx(d)
    assert project(d, KNOTS, 100)[0] == pytest.approx([0.002, 0.03, 0.03, 0.05, 0.125])


def test_cost_runs_from_a_line_to_the_catalogues_steps():
    assert penalized_price(KNOTS[[0, -1]], KNOTS, PRICES, 0, 0)[0] == pytest.approx([0, 1350])
    d = np.array([0.002, 0.01, 0.03, 0.035, 0.125])
    assert penalized_price(d, KNOTS, PRICES, 1, 100)[0] == pytest.approx([0, 700, 700, 820, 1350])


def test_chain_rule():
    d, h = np.array([0.005, 0.02, 0.04, 0.07, 0.11]), 1e-7
    coordinates = Projected(CATALOGUE, Stage(1, 3, 0.6, 2), d, d / 2, d * 2, np.linspace(0.5, 2, 5))
    z = coordinates.start
    slopes = (coordinates.controls(z + h)[0] - coordinates.controls(z - h)[0]) / (2 * h)
    assert coordinates.controls(z)[1] @ np.ones(5) == pytest.approx(slopes, rel=1e-5)


def test_schedule_reaches_its_ends_and_refuses_nonsense():
    stages = dhn.Schedule(5, gamma=(10, 1000), chi=(0, 50), omega=(1, 9)).values()
    assert list(vars(stages[0]).values()) == pytest.approx([10, 0, 0, 1])
    assert list(vars(stages[-1]).values()) == pytest.approx([1000, 50, 1, 9])
    with pytest.raises(dhn.InputError):
        dhn.Schedule(upsilon=(0, 2))
