"""Elements that sleep behind a prototype, against the same elements declared one by one."""

import io
import math
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import mixed
from pyomo.core.base.block import declare_custom_block
from pyomo.repn.plugins.nl_writer import NLWriter
from support import solve, worst_violation

import pyomo_dhn as dhn
from pyomo_dhn.blocks import batching
from pyomo_dhn.blocks.consumer import ConsumerData
from pyomo_dhn.design.problem.reader import read_district
from pyomo_dhn.engine.rows import Rows

YEAR = pd.DataFrame({"id": ["peak", "mild"], "hours": [500, 6000], "load": [1, 0.3]})


@pytest.fixture
def both(monkeypatch):
    """Builds a model twice: with batches of two or more, and with none."""

    def build(make):
        models = []
        for least in (2, math.inf):
            monkeypatch.setattr(batching, "LEAST_MEMBERS", least)
            models.append(make())
        assert asleep(models[0]) and not asleep(models[1])
        return models

    return build


def asleep(model):
    return sum(int(batch.asleep.sum()) for batch in model.network.batches)


def town(consumers=16, **changes):
    return dhn.build_model(replace(dhn.synthetic_case(consumers, 1, 3, "town"), **changes))


def edit_at_random(model, seed):
    """The same for two models of one case."""
    random = np.random.default_rng(seed)
    net = model.network

    def some(elements, share):
        return [element for element in elements.values() if random.random() < share]

    for element in (*some(net.node, 0.1), *some(net.arc, 0.1), *some(net.consumer, 0.1)):
        element.component("anything")
    for arc in some(net.arc, 0.1):
        arc.length_m = 1.5 * pyo.value(arc.length_m)
    for arc in some(net.arc, 0.05):
        arc.deactivate() if not any(pump.arc is arc for pump in getattr(net, "pump", {}).values()) else None
    for consumer in some(net.consumer, 0.15):
        consumer.peak_kw = 1.2 * pyo.value(consumer.peak_kw)
        consumer.warm = pyo.Constraint(net.operation, rule=lambda c, t=None: c.supply_c[t] >= 60)
    for node in some(net.node, 0.1):
        node.dp_kpa.setub(900)
        for expression in getattr(node, "supply_kpa", {}).values():
            expression.expr += 7
    model.budget = pyo.Constraint(expr=net.investment + 3 * net.pumping <= 1e7)
    model.ratio = pyo.Constraint(expr=(net.investment / 1e6) ** 2 <= 50)


def by_name(model, seed):
    """Rows with their bounds, values and derivatives, and the columns. Long sums are eliminated."""
    district = read_district(model, curves=True)
    program = district.program
    columns = np.setdiff1d(np.arange(len(program.variables)), program.sum_columns)
    rows = np.setdiff1d(np.arange(program.first_bound_row), program.sum_rows)
    names = [program.variables[k].name for k in columns]
    noise = [np.random.default_rng([seed, *name.encode()]).uniform(0.5, 1.5) for name in names]
    x = np.zeros(len(program.variables))
    x[columns] = (program.start[columns] + 1e-4) * noise
    everything = Rows(program, np.arange(program.row_count), np.arange(len(x)))
    for _ in range(3):
        x[program.sum_columns] += everything.values(x)[program.sum_rows]
    values, jacobian = everything.linearize(x)
    jacobian = jacobian.toarray()
    of_sums = jacobian[program.sum_rows]
    through_sums = jacobian[:, program.sum_columns] @ np.linalg.solve(
        of_sums[:, program.sum_columns], of_sums
    )

    is_state = np.isin(np.arange(len(x)), district.pairs.states)
    described = [program.start, program.lower, program.upper, program.integer, district.scale, is_state]
    row_names = [program.row_name(row) for row in rows]
    return (
        pd.DataFrame(np.transpose(described)[columns], names),
        pd.DataFrame(
            np.c_[values - program.row_lower.clip(-1e9), program.row_upper - program.row_lower][rows],
            row_names,
        ),
        pd.DataFrame((jacobian - through_sums)[rows][:, columns], row_names, names),
    )


def assert_same_programs(tiled, walked, seed=0):
    for ours, theirs in zip(by_name(tiled, seed), by_name(walked, seed), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, check_like=True, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize(
    "seed", [8, *(pytest.param(k, marks=pytest.mark.slow) for k in (14, 23, *range(40, 50)))]
)
def test_tiled_and_walked_programs_agree(seed, edited, both, tmp_path):
    mixed.district(seed, everything=True).write(tmp_path / "case")
    case = dhn.read_case(tmp_path / "case")
    tiled, walked = both(lambda: dhn.build_model(case))
    if edited:
        edit_at_random(tiled, seed)
        edit_at_random(walked, seed)
    assert_same_programs(tiled, walked, seed)


def test_a_solve_and_its_results_wake_next_to_nothing(both):
    tiled, walked = both(lambda: town(periods=YEAR))
    before = asleep(tiled)
    for model in (tiled, walked):
        solve(model)
    ours, theirs = dhn.results(tiled.network), dhn.results(walked.network)
    assert pyo.value(tiled.cost) == pytest.approx(pyo.value(walked.cost))
    assert dhn.simulate(tiled) == []
    dhn.fix_pipes(tiled.network, ours)
    solve(tiled)
    assert asleep(tiled) == before
    assert pyo.value(tiled.cost) == pytest.approx(pyo.value(walked.cost))
    for name in ("arcs", "nodes", "consumers", "producers"):
        pd.testing.assert_frame_equal(getattr(ours, name), getattr(theirs, name), rtol=1e-5)
    assert ours.summary["warnings"] == theirs.summary["warnings"]
    assert ours.summary["used"] == theirs.summary["used"]


def test_elements_wake_with_their_solved_values():
    solve(model := town(periods=YEAR))
    results = dhn.results(model.network)
    arc = model.network.arc[results.arcs["id"][3]]
    assert arc.inner_diameter_m.value == results.arcs["inner_diameter_m"][3]
    assert asleep(model)
    assert worst_violation(model) < 1e-6
    assert not asleep(model)
    assert not any(v.stale for v in model.network.node[:].dp_kpa[:])
    pd.testing.assert_frame_equal(dhn.results(model.network).arcs, results.arcs)
    assert pyo.value(model.cost) == pytest.approx(results.summary["total_cost"])


def test_a_second_solve_starts_as_the_first_whoever_has_woken():
    solve(model := town())
    first = dhn.results(model.network).summary["history"]
    next(iter(model.network.arc.values())).component("built")
    solve(model)
    second = dhn.results(model.network).summary["history"]
    assert [step["objective"] for step in second] == pytest.approx([step["objective"] for step in first])


def test_a_change_after_the_solve_is_noticed():
    solve(model := town())
    next(iter(model.network.consumer.values())).peak_kw = 99
    with pytest.raises(dhn.InputError, match="has changed since"):
        dhn.results(model.network)


@pytest.mark.parametrize("awake", [False, True])
@pytest.mark.parametrize(
    "copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)
def test_a_copy_is_whole_and_its_own(copy, awake):
    solve(model := town(60))
    cost = pyo.value(model.cost)
    if awake:
        worst_violation(model)
    other = copy(model)
    assert asleep(other) == asleep(model)
    assert dhn.results(other.network).summary["total_cost"] == pytest.approx(cost)
    other.network.electricity_per_kwh = 2.0
    solve(other)
    assert worst_violation(other) < 1e-6
    assert pyo.value(other.cost) > pyo.value(model.cost) == cost


def test_slices_writers_and_printing_see_everything(both):
    def counts(model):
        written = NLWriter().write(model, io.StringIO(), linear_presolve=False)
        return sorted(c.name for c in written.constraints), sorted(v.name for v in written.variables)

    def printed(model):
        model.network.node.pprint(text := io.StringIO())
        return [line.split(":")[0] for line in text.getvalue().splitlines()]  # sums may be in another order

    for look in (
        counts,
        printed,
        lambda m: [v.name for v in m.network.arc[:].built],
        lambda m: len(pyo.Reference(m.network.consumer[:].peak_kw)),
        lambda m: m.find_component("network.arc[a3].momentum").name,
        lambda m: m.nconstraints(),
        lambda m: sorted(dir(m.network.arc["a3"]))[-30:],
        lambda m: (
            pyo.TransformationFactory("core.relax_integer_vars")
            .create_using(m)
            .network.arc["a3"]
            .built.bounds
        ),
    ):
        tiled, walked = both(town)
        assert look(tiled) == look(walked)


@pytest.mark.parametrize("remove", [lambda c, k: c[k].deactivate(), lambda c, k: c.__delitem__(k)])
def test_elements_can_be_taken_out(remove, both):
    models = both(town)
    for model in models:
        remove(model.network.consumer, next(iter(model.network.consumer)))
    assert_same_programs(*models)
    for model in both(town):
        remove(model.network.node, list(model.network.node)[-1])
        with pytest.raises(dhn.InputError, match="is active, but its node"):
            solve(model)


def test_a_total_that_the_user_changes_keeps_every_term(both):
    models = both(town)
    for model in models:
        model.network.investment.expr += 1000
    assert_same_programs(*models)


def test_an_error_names_its_own_element():
    m = pyo.ConcreteModel()
    m.net = net = dhn.Network()
    net.node = dhn.Node(range(40))
    with pytest.raises(dhn.InputError, match=r"net.house\[27\]: peak_kw must be 0 or more"):
        net.house = dhn.Consumer(range(40), node=net.node, peak_kw=lambda b, k: -1 if k == 27 else 10 + k)


@declare_custom_block(name="Bleed", rule="build")
class BleedData(dhn.ElementData):
    """Takes water from the supply to the return. `habit` is something that a user's code might do."""

    tiles = True

    def declare(self, node=None, litres=None, habit=None):
        self.attach(node=node)
        if habit == "branch":
            litres = 2 * litres if isinstance(litres, float) and litres > 0.0055 else litres
        elif habit == "math":
            litres = math.sqrt(litres) / 10
        elif habit == "index":
            litres = litres * (1 + len(self.index()))
        elif habit == "name":
            litres = litres * (2 if node.index() == "n3" else 1)
        elif habit == "lookup":
            litres = {0.003: 0.009}.get(litres, litres)
        elif habit == "bound":
            node.supply_c.setlb(40 + litres)
        elif habit == "list":
            self.network.rules.add(node.dp_kpa >= litres)
        elif habit == "sum":
            self.law("seen", lambda s: node.net_inflow[s.name] <= litres)
        flow = 1e-3 * self.parameter("litres", litres)
        self.contribute(node.net_inflow, lambda s: -flow)
        self.contribute(node.return_inflow, lambda s: flow * (node.supply_c[s.name] - node.return_c[s.name]))
        self.pay(self.network.capacity, 100 * litres)


@pytest.mark.parametrize("habit", [None, "branch", "math", "index", "name", "lookup", "bound", "list", "sum"])
def test_a_users_elements_sleep_unless_that_would_show(habit, both):
    def make():
        model = town()
        net = model.network
        net.rules = pyo.ConstraintList()
        litres = {name: 0.001 * (1 + k) for k, name in enumerate(list(net.node)[:10])}
        net.bleed = Bleed(list(litres), node=net.node, litres=litres, habit=habit)  # noqa: F821
        return model

    tiled, walked = both(make)
    bleeds = [batch for batch in tiled.network.batches if isinstance(batch.prototype, BleedData)]
    assert len(bleeds) == {None: 1, "branch": 2}.get(habit, 0)
    assert_same_programs(tiled, walked)


def test_a_users_class_has_to_ask_for_sleep():
    class Special(ConsumerData):
        pass

    assert ConsumerData.tiles and BleedData.tiles and not Special.tiles


def with_more_houses(**arguments):
    model = town(periods=YEAR)
    net = model.network
    net.more = pyo.Block()
    net.more.house = dhn.Consumer(
        list(net.node)[:6], node=net.node, peak_kw=lambda b, k: 20 + len(k), **arguments
    )
    return model


def test_a_shared_parameter_that_changes_is_noticed():
    model = town()
    model.kw = pyo.Param(initialize=2, mutable=True)
    model.network.more = dhn.Consumer(
        list(model.network.node)[:14], node=model.network.node, peak_kw=model.kw
    )
    solve(model)
    worst_violation(model)
    dhn.results(model.network)
    model.kw = 3
    with pytest.raises(dhn.InputError, match="has changed since"):
        dhn.results(model.network)


def test_an_argument_is_not_read_again(both):
    def make():
        model = with_more_houses(load_kw=(loads := pd.Series({"peak": 20.0, "mild": 8.0})))
        loads["mild"] = 2.0
        worst_violation(model.network.more)
        return model

    assert_same_programs(*both(make))


@pytest.mark.parametrize(
    "change",
    [
        lambda net: net.add_component("again", net.more.clone()),
        lambda net: net.del_component("more"),
        lambda net: net.more.del_component("house"),
        lambda net: net.more.deactivate(),
        lambda net: net.del_component("max_gradient_pa_per_m"),
        lambda net: net.add_component("max_velocity_m_per_s", pyo.Param(initialize=0.3, mutable=True)),
    ],
    ids=["clone", "delete block", "delete houses", "deactivate", "delete limit", "add limit"],
)
def test_changes_to_the_network_hold_before_and_after_waking(change, both):
    tiled, walked = both(with_more_houses)
    for model in (tiled, walked):
        change(model.network)
    assert_same_programs(tiled, walked)
    worst_violation(tiled)
    assert_same_programs(tiled, walked)
