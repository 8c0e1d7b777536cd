"""Arguments that are Pyomo objects, and Pyomo's own conventions."""

import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.network import Arc
from support import PIPES, benchmark, make_case, ring_case, school, solve, worst_violation

import pyomo_dhn as dhn

YEAR = {"id": ["winter", "summer"], "hours": [4000, 4760], "load": [1, 0.3]}
value = pyo.value


def hosted(make):
    """The school, with arguments that are components of the model around it."""
    m = pyo.ConcreteModel()
    m.town = school(**make(m))
    return m, m.town.network


@pytest.mark.parametrize(
    ("arguments", "first", "second"),
    [
        (lambda p: {"length_m": 2 * p}, 100, 300),
        (lambda p: {"peak_kw": p + 50}, 100, 300),
        (lambda p: {"supply_c": p}, 70, 90),
        (lambda p: {"heat_per_kwh": p / 1e3}, 50, 200),
        (lambda p: {"max_gradient_pa_per_m": p}, 400, 20),
        (lambda p: {"consumer": {"load_kw": p}}, 100, 240),
        (lambda p: {"producer": {"capacity_cost_per_kw": 3 * p}}, 10, 20),
    ],
)
def test_a_parameter_stays_live(arguments, first, second):
    m, net = hosted(
        lambda m: arguments(m.add_component("p", pyo.Param(initialize=first, mutable=True)) or m.p)
    )
    solve(m)
    m.p.value = second
    solve(m)
    solve(plain := school(**arguments(second)))
    assert dhn.results(net).summary["total_cost"] == pytest.approx(value(plain.cost), rel=1e-6)


def test_what_cannot_stay_live_is_refused_by_name():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(initialize=60), pyo.Param(initialize=60, mutable=True)
    for name, arguments in ("length_m", {"length_m": m.x}), ("ambient_c", {"ambient_c": m.x / 6}):
        with pytest.raises(dhn.InputError, match=f"{name} cannot be a variable"):
            school(**arguments)
    m.town = school(consumer={"design_supply_c": m.p})
    solve(m)
    m.p.value = 65
    with pytest.raises(dhn.InputError, match="design_supply_c cannot follow p"):
        solve(m)


def test_a_plants_size_and_temperature_may_be_variables():
    def make(m):
        m.size, m.t = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(60, 90))
        return {"producer": {"max_kw": m.size}, "supply_c": m.t}

    m, net = hosted(make)
    m.town.cost.expr += 500 * m.size + 1e5 * (m.t - 72) ** 2
    solve(m)
    assert (m.size.value, net.boiler.supply_c.value, m.t.value) == pytest.approx(
        (net.boiler.heat_kw.value, 72, 72), abs=0.05
    )


def test_arguments_by_period_and_by_element_and_period():
    m = school(periods=YEAR)
    net = m.network
    m.price = pyo.Param(net.period, initialize={"winter": 0.08, "summer": 0.02}, mutable=True)
    m.kw = pyo.Param(["a", "b"], net.period, initialize=lambda _, k, t: 10 + 5 * (k == "b") + (t == "summer"))
    net.spare = dhn.Producer(["gas"], node=net.works, supply_c=75, heat_per_kwh=m.price, max_kw={"winter": 7})
    net.home = dhn.Consumer(["a", "b"], node=net.corner, peak_kw=20, load_kw=m.kw)
    assert (value(net.spare["gas"].heat_per_kwh["summer"]), net.spare["gas"].capacity["winter"].ub) == (
        0.02,
        7,
    )
    assert value(net.home["b"].heat_kw["summer"]) == pytest.approx(16)
    with pytest.raises(dhn.InputError, match="keys of max_kw, such as 'oil'"):
        net.more = dhn.Producer(["gas"], node=net.works, supply_c=75, max_kw={"oil": 7})


@pytest.mark.parametrize("formulation", ["demand", "valve"])
def test_load_kw_is_in_kw_whatever_the_peak(formulation):
    m = school(consumer={"load_kw": 90}, formulation=formulation)
    m.network.school.peak_kw.value = 180
    solve(m)
    assert value(m.network.school.heat_kw) == pytest.approx(90)
    with pytest.raises(dhn.InputError, match="load_kw needs a peak_kw"):
        school(peak_kw=0, consumer={"load_kw": 90})


def test_demand_response_moves_a_load_to_the_cheap_period():
    def make(m):
        m.kw = pyo.Var(YEAR["id"], bounds=(50, 250))
        return {"periods": YEAR, "consumer": {"load_kw": m.kw}, "producer": {"heat_per_kwh": {"winter": 0.2}}}

    m, net = hosted(make)
    m.enough = pyo.Constraint(expr=sum(m.kw.values()) >= 280)
    solve(m)
    assert [value(heat) for heat in net.school.heat_kw.values()] == pytest.approx([50, 230], rel=1e-4)


@pytest.mark.parametrize("argument", ["peak_kw", "load_kw"])
def test_two_networks_joined_by_ports(argument):
    m = pyo.ConcreteModel()
    m.kw = pyo.Var(bounds=(0, 500))
    m.first = school(
        supply_c=95,
        **({"peak_kw": m.kw} if argument == "peak_kw" else {"peak_kw": 500, "consumer": {"load_kw": m.kw}}),
    )
    m.second = school(peak_kw=400, supply_c=70)
    m.exchanger = Arc(source=m.first.network.school.port, destination=m.second.network.boiler.port)
    pyo.TransformationFactory("network.expand_arcs").apply_to(m)
    m.first.cost.expr += m.second.network.total_cost
    m.second.cost.deactivate()
    solve(m)
    assert m.kw.value == pytest.approx(400 + dhn.results(m.second.network).summary["heat_loss_kw"])
    assert worst_violation(m) < 1e-6


def test_a_solve_does_not_depend_on_an_earlier_one():
    def model():
        m = school(producer={"min_supply_c": 60, "max_supply_c": 95})
        m.x, m.tilt = pyo.Var(initialize=0.1), pyo.Param(initialize=0, mutable=True)
        m.cost.expr += 1e3 * ((m.x**2 - 1) ** 2 + m.tilt * m.x)  # two minima
        return m

    used, fresh = model(), model()
    used.tilt.value = 5
    solve(used)
    used.tilt.value = 0
    solve(used), solve(fresh)
    assert (used.x.value, value(used.cost)) == (fresh.x.value, value(fresh.cost))


def test_options_as_text_and_from_the_pyomo_command(tmp_path):
    assert solve(dhn.build_model(ring_case()), options_string="seed=3 max_iter=400").extra_info["seed"] == 3
    (tmp_path / "model.py").write_text(
        "import pyomo_dhn as dhn\nmodel = dhn.build_model(dhn.synthetic_case(3, 1))\n"
    )
    command = [
        Path(sys.executable).with_name("pyomo"),
        "solve",
        "--solver=dhn",
        "--solver-options=seed=1",
        "model.py",
    ]
    subprocess.run(command, cwd=tmp_path, check=True)
    assert "optimal" in next(tmp_path.glob("results.*")).read_text()


def test_scaling_the_model_works_unless_it_changes_a_networks_units():
    m = school()
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.cost] = 1e-3
    solve(scaled := pyo.TransformationFactory("core.scale_model").create_using(m))
    m.scaling_factor[m.network.main.flow_m3_per_s] = 1e3
    with pytest.raises(dhn.ModelError, match="scale_model has scaled .*flow_m3_per_s"):
        solve(pyo.TransformationFactory("core.scale_model").create_using(m))
    solve(m)
    assert value(scaled.scaled_cost) == pytest.approx(value(m.cost) / 1e3)


def test_baron_can_be_written_for_and_scip_agrees(tmp_path):
    dhn.integer_sizes((m := school(pipes=PIPES)).network)
    m.write(str(tmp_path / "model.bar"))
    pytest.importorskip("pyscipopt")
    scip = benchmark("scip")
    case = make_case([("A", "B", 400)], {"B": 250}, {"A": 75})
    (cost, bound, _), (theirs, their_bound, *_) = scip.by_dhn(case), scip.by_scip(case, 600, nodes=50)
    assert max(bound, their_bound) <= cost == pytest.approx(theirs, rel=1e-3)
