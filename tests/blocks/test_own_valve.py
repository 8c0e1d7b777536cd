"""A pressure-reducing valve, written through the public interface alone."""

import pandas as pd
import pyomo.environ as pyo
import pytest
from browser import in_browser, needs_browser
from pyomo.core.base.block import declare_custom_block
from support import PIPES, page_text, solve, worst_violation

import pyomo_dhn as dhn

MAX_DP = dhn.Limit("max_dp_behind_valve_kpa", unit="kPa")
MOST_DROP_KPA = 600


@declare_custom_block(name="Reducer", rule="build")
class ReducerData(dhn.ElementData):
    """Keeps the pressure difference at the end of `arc` under `max_dp_kpa`, if the network does not by itself."""

    appearance = dhn.Appearance(
        table="reducers",
        title="Pressure-reducing valve",
        symbol="▼",
        design=("installed", "cost"),
        operation=("drop_kpa",),
    )

    def declare(self, arc=None, max_dp_kpa=None, fixed_cost=0.0):
        self.stand_in(arc)
        installed = self.choice("installed")
        drop = self.variable("drop_kpa", 0.0, (0, MOST_DROP_KPA), scale=100.0)
        self.only_if(installed, drop, MOST_DROP_KPA)
        self.contribute(arc.boosted(), lambda s: -drop[s.name])
        self.law("dp_limit", lambda s: arc.to_node.dp_kpa[s.name] <= max_dp_kpa, MAX_DP)
        self.pay(self.network.capacity, self.expression("cost", fixed_cost * installed))


def town(fixed_cost, periods=None):
    """Old houses beside the plant stand little pressure. The far school needs a high head, or else a wide main."""
    m = pyo.ConcreteModel()
    m.network = net = dhn.Network(pipes=PIPES, periods=periods)
    net.works = dhn.Node(x=0, y=0)
    net.lane = dhn.Node(x=0, y=60)
    net.hill = dhn.Node(x=1500, y=0)
    net.branch = dhn.Arc(from_node=net.works, to_node=net.lane)
    net.main = dhn.Arc(from_node=net.works, to_node=net.hill)
    net.plant = dhn.Producer(node=net.works, supply_c=80)
    net.houses = dhn.Consumer(node=net.lane, peak_kw=40)
    net.school = dhn.Consumer(node=net.hill, peak_kw=250)
    net.valve = Reducer(arc=net.branch, max_dp_kpa=120, fixed_cost=fixed_cost)  # noqa: F821
    m.cost = pyo.Objective(expr=net.total_cost)
    return m


def enumerated(fixed_cost):
    """The least cost over the valve and the main's size, each fixed by hand."""
    costs = {}
    for installed in (0, 1):
        for pipe in PIPES[1:]:
            m = town(fixed_cost)
            m.network.valve.installed.fix(installed)
            m.network.main.inner_diameter_m.fix(pipe.inner_diameter_m)
            m.network.branch.inner_diameter_m.fix(PIPES[0].inner_diameter_m)
            if pyo.check_optimal_termination(pyo.SolverFactory("dhn").solve(m)):
                costs[installed, pipe.name] = pyo.value(m.cost)
    return min(costs.values())


@pytest.mark.parametrize(("fixed_cost", "installed"), [(5_000, 1), (900_000, 0)])
def test_the_search_installs_it_where_it_pays(fixed_cost, installed):
    m = town(fixed_cost)
    solve(m)
    assert m.network.valve.installed.value == installed
    assert m.network.lane.dp_kpa.value <= 120 + 1e-4
    assert worst_violation(m) < 1e-6
    assert pyo.value(m.cost) == pytest.approx(enumerated(fixed_cost), rel=1e-5)


def test_it_is_in_the_tables_the_limits_and_on_the_map(tmp_path):
    m = town(5_000, pd.DataFrame({"id": ["cold", "mild"], "hours": [2000, 6760], "load": [1.0, 0.3]}))
    solve(m)
    results = dhn.results(m.network)
    (row,) = results.tables["reducers"].to_dict("records")
    assert (row["id"], row["arc"], row["installed"], row["cost"]) == ("valve", "branch", 1, 5_000)
    assert row["drop_kpa"] == m.network.valve.drop_kpa["cold"].value > 50
    assert len(results.tables["reducers_by_period"]) == 2
    (limit,) = [entry for entry in results.summary["limits"] if entry["limit"] == MAX_DP.name]
    assert limit["reached"] <= 120 + 1e-4

    dhn.write_report(results, tmp_path / "report.html")
    assert "Pressure-reducing valves at the peak" in page_text(tmp_path / "report.html")


@needs_browser
def test_the_map_draws_it(tmp_path):
    solve(m := town(5_000))
    dhn.write_report(dhn.results(m.network), tmp_path / "report.html")
    script = 'seen.legend = text("legend"); seen.tip = pointAt(data.places.reducers[0]);'
    seen = in_browser(tmp_path / "report.html", tmp_path, script)
    assert "▼pressure-reducing valve" in seen["legend"]
    assert "Pressure-reducing valve valve" in seen["tip"]


def test_fix_pipes_keeps_it_as_designed():
    solve(designed := town(5_000))
    again = town(900_000)
    dhn.fix_pipes(again.network, dhn.results(designed.network))
    assert again.network.valve.installed.fixed and again.network.valve.installed.value == 1


def test_a_capacity_is_the_least_that_meets_its_limit():
    m = town(0)
    valve = m.network.valve
    rated = valve.describe(valve.add("rated_kpa", pyo.Var(initialize=0, bounds=(0, None))), dhn.Role.capacity)
    valve.law("rating", lambda s: valve.drop_kpa[s.name] <= rated, dhn.Limit("valve_rating"))
    m.cost.expr += 10 * rated
    solve(m)
    assert m.network.lane.dp_kpa.value == pytest.approx(120, rel=1e-5)
    assert rated.value == pytest.approx(valve.drop_kpa.value)
