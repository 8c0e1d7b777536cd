"""Simultaneity and hot water, on random trees of given pipes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import RHO_CP, audited, make_case, solve

import pyomo_dhn as dhn
from pyomo_dhn.blocks import laws

#: One wide pipe that loses no heat, so that flows are known by hand.
WIDE = [dhn.Pipe("wide", 0.3, 100, heat_loss_w_per_mk=0.0)]
KW_PER_SPEED = np.pi * 0.3**2 / 4 * RHO_CP * 30


def winter(count):
    return min(0.4497 + 0.5512 / (1 + (min(count, 200) / 53.84) ** 1.763), 1)


def tree(seed, **settings):
    rng = np.random.default_rng(seed)
    arcs = [(f"n{rng.integers(k)}", f"n{k}", 50) for k in range(1, 7)]
    case = make_case(
        arcs, {"n1": 1}, {"n0": 80}, WIDE, **{"simultaneity": "winter", "fixed_drop_k": 30} | settings
    )
    loads = {
        "id": range(90),
        "node": rng.choice(case.nodes["id"][1:], 90),
        "peak_kw": rng.lognormal(2.5, 1.2, 90),
    }
    return replace(case, consumers=pd.DataFrame(loads))


def designed(case):
    solve(m := dhn.build_model(case))
    return dhn.results(m.network)


def ratings(results):
    return np.r_[results.arcs["velocity_m_per_s"] * KW_PER_SPEED, results.producers["heat_kw"]]


@pytest.mark.parametrize("seed", range(20))
def test_a_joint_peak_lies_between_the_largest_and_the_sum_and_grows(seed):
    peaks = np.random.default_rng(seed).lognormal(2, 1.5, 260)
    joint = np.array([laws.joint_peak(peaks[:count]) for count in range(1, 261)])
    assert (np.diff(joint) > 0).all()
    assert (joint >= np.maximum.accumulate(peaks) - 1e-9).all() and (joint <= np.cumsum(peaks) + 1e-9).all()
    assert laws.joint_peak(np.full(count := 13 * seed + 1, 7.0)) == pytest.approx(
        7 * count * winter(count), rel=1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_each_pipe_and_the_plant_are_rated_for_their_own_group(seed):
    case = tree(seed)
    behind = {node: list(peaks) for node, peaks in case.consumers.groupby("node")["peak_kw"]}
    for arc in case.arcs[::-1].itertuples():
        behind[arc.from_node] = behind.get(arc.from_node, []) + behind[arc.to_node]
    rated = ratings(designed(case))
    assert rated == pytest.approx(
        [laws.joint_peak(np.array(behind[n])) for n in (*case.arcs["to_node"], "n0")], rel=1e-6
    )
    assert (rated >= ratings(designed(replace(case, consumers=case.consumers[1:]))) - 1e-6).all()


@pytest.mark.parametrize("seed", range(2))
def test_a_ring_and_a_second_plant_are_rated_for_no_less_than_they_feed(seed, tmp_path):
    case = tree(seed, hot_water="ds439")
    arcs = pd.concat([case.arcs, case.arcs[:1].assign(id="ring", from_node="n6", to_node="n2")]).assign(
        laying="required"
    )
    plants = pd.DataFrame({"id": ["p", "q"], "node": ["n0", "n5"], "supply_c": 80, "max_kw": [2000, 300]})
    audited(
        replace(case, arcs=arcs, producers=plants, consumers=case.consumers.assign(dwellings=1)), tmp_path
    )


def test_only_the_connected_of_the_same_part_count():
    case = tree(0, revenue_per_kwh=0.2)
    fewer = ratings(designed(replace(case, consumers=case.consumers[40:])))
    dear = case.consumers.assign(optional=np.arange(90) < 40, connection_cost=1e9 * (np.arange(90) < 40))
    assert ratings(designed(replace(case, consumers=dear))) == pytest.approx(fewer)
    apart = make_case(
        [("a", "b", 50), ("c", "d", 50)], {"b": 100, "d": 1}, {"a": 80, "c": 80}, WIDE, simultaneity="winter"
    )
    many = pd.concat([apart.consumers[:1], pd.DataFrame({"id": range(80), "node": "d", "peak_kw": 100})])
    assert designed(replace(apart, consumers=many)).producers["heat_kw"].tolist() == pytest.approx(
        [100, 8000 * winter(80)], rel=1e-3
    )


@pytest.mark.parametrize(
    "periods", [None, {"id": ["peak", "cold", "rest"], "hours": [300, 1500, 6960], "load": [1, 0.85, 0.1]}]
)
def test_the_year_does_not_depend_on_simultaneity(periods):
    cases = (tree(1, simultaneity=kind, revenue_per_kwh=0.1) for kind in ("none", "winter"))
    plain, joint = (
        designed(replace(case, periods=periods and pd.DataFrame(periods))).summary for case in cases
    )
    for name in ("delivered_mwh", "revenue", "production"):
        assert joint[name] == pytest.approx(plain[name], rel=1e-9)
    assert joint["pumping"] == pytest.approx(
        plain["pumping"], rel=0.01
    )  # these pipes lose next to no pressure


def test_hot_water_adds_ds_439_to_each_pipe():
    case = make_case(
        [("a", "b", 50), ("b", "c", 50)],
        {"b": 40, "c": 8},
        {"a": 80},
        WIDE,
        hot_water="ds439",
        fixed_drop_k=30,
    )
    results = designed(replace(case, consumers=case.consumers.assign(dwellings=[8, 1])))
    assert ratings(results) == pytest.approx([48 + 1.19 * 9 + 18.8 * 3 + 17.6, 8 + 37.59, 48], rel=1e-6)
