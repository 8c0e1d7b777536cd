"""A planner's keys take effect, and doubtful input or designs are named."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from support import PIPES, audited, make_case, school, solve

import pyomo_dhn as dhn
from pyomo_dhn.cli import main

LINE = [("P", "A", 200), ("A", "B", 30)]
YEAR = pd.DataFrame({"id": ["peak", "half", "low"], "hours": [100, 3000, 5660], "load": [1, 0.5, 0.1]})


def case_with(pipes=PIPES, supply_c=80, **settings):
    return make_case(LINE, {"A": 150, "B": 20}, {"P": supply_c}, pipes, **{"fixed_return_c": 45} | settings)


def test_fittings_add_to_the_head_but_not_to_the_gradient(tmp_path):
    results = audited(case_with(fittings_allowance=0.25, min_dp_kpa=70), tmp_path)
    loss = 2e-3 * results.arcs["gradient_pa_per_m"] @ results.arcs["length_m"]
    assert results.producers["head_kpa"][0] == pytest.approx(70 + 1.25 * loss)
    assert results.consumers["return_c"].tolist() == pytest.approx([45, 45])


@pytest.mark.pandapipes
def test_pandapipes_confirms_fittings_and_roughness_by_pipe():
    pp = pytest.importorskip("pandapipes")
    pipes = [replace(PIPES[0], roughness_mm=0.005), replace(PIPES[1], roughness_mm=0.5)]
    solve(m := dhn.build_model(case_with(pipes, fittings_allowance=0.3, max_gradient_pa_per_m=200)))
    pp.pipeflow(net := dhn.to_pandapipes(m.network))
    results, found = dhn.results(m.network), net.res_junction.set_axis(net.junction["name"])
    assert results.arcs["pipe"].tolist() == ["M", "S"]
    nodes = results.nodes.set_index("id")
    for start, end, _ in LINE:
        drop = 200 * (found["p_bar"][f"{start} supply"] - found["p_bar"][f"{end} supply"])
        assert drop == pytest.approx(nodes["dp_kpa"][start] - nodes["dp_kpa"][end], rel=0.02)
    assert found["t_k"]["B supply"] - 273.15 == pytest.approx(nodes["supply_c"]["B"], abs=0.02)


@pytest.mark.parametrize(
    ("own", "supply_c", "chosen"),
    [
        ({}, 80, ["cheap", "cheap"]),
        ({"max_velocity_m_per_s": 0.5}, 80, ["M", "cheap"]),
        ({"max_gradient_pa_per_m": 20}, 80, ["M", "cheap"]),
        ({"max_supply_c": 85}, 90, ["M", "M"]),
        ({"use": "service"}, 80, ["M", "cheap"]),
        ({"use": "main"}, 80, ["cheap", "M"]),
    ],
)
def test_each_pipe_has_its_own_limits(own, supply_c, chosen, tmp_path):
    case = case_with([PIPES[1], replace(PIPES[1], name="cheap", cost_per_m=500, **own)], supply_c)
    case = replace(case, arcs=case.arcs.assign(kind=["street", "service"]))
    results = audited(case, tmp_path)
    assert results.arcs["pipe"].tolist() == chosen
    dhn.fix_pipes((m := dhn.build_model(case)).network, results)
    solve(m)
    assert dhn.simulate(m) == [] and dhn.results(m.network).arcs["pipe"].tolist() == chosen


def test_built_in_catalogues(tmp_path):
    twin, steel = (audited(case_with(name), tmp_path / name).summary for name in ("steel-twin", "steel"))
    assert (
        0.5 < twin["heat_loss_kw"] / steel["heat_loss_kw"] < 0.75 and twin["assumptions"]["indicative_prices"]
    )
    message = (
        pyo.SolverFactory("dhn").solve(dhn.build_model(case_with("plastic", 90))).solver.termination_message
    )
    assert "max_supply_c is exceeded" in message and "90 °C against 80" in message


def test_the_supply_follows_the_load_and_a_bypass_keeps_taps_warm():
    case = replace(case_with(no_load_supply_c=60, min_supply_c=60.5), periods=YEAR)
    solve(m := dhn.build_model(case))
    tables = dhn.results(m.network).tables
    assert tables["producers_by_period"]["supply_c"].tolist() == pytest.approx([80, 70, 62])
    assert tables["consumers_by_period"]["supply_c"].min() == pytest.approx(60.5, abs=0.05)
    own = pd.DataFrame({"producer": ["pP"], "period": ["half"], "supply_c": [75]})
    supply = dhn.build_model(replace(case, producer_periods=own)).network.producer["pP"].supply_c
    assert [variable.value for variable in supply.values()] == pytest.approx([80, 75, 62])


def test_a_trickle_of_load_converges_and_the_tiny_consumer_is_named():
    case = make_case(
        [("a", "b", 300), ("b", "c", 80), ("b", "d", 90)], {"c": 100, "d": 0.05}, {"a": 80}, fixed_return_c=45
    )
    solve(m := dhn.build_model(replace(case, periods=YEAR.assign(load=[1, 0.5, 0.002]))))
    warnings = " ".join(dhn.results(m.network).summary["warnings"])
    for text in (
        "K at consumers cd",
        "too cool for hot tap water",
        "tiny consumer cd",
        "m/s at the peak in arcs a2",
    ):
        assert text in warnings
    m = dhn.build_model(replace(case, settings=case.settings.changed(max_head_kpa=200)))
    assert (
        "Consumer cd (0.05 kW) sets the head" in pyo.SolverFactory("dhn").solve(m).solver.termination_message
    )
    solve(m := school())
    assert dhn.results(m.network).summary["warnings"] == []


def test_an_idle_part_has_static_pressures(tmp_path):
    case = make_case([*LINE, ("X", "Y", 50)], {"B": 50}, {"P": 80})
    case = replace(case, arcs=case.arcs.assign(laying="required"))
    low = audited(
        replace(case, nodes=case.nodes.assign(height_m=[0, 5, 0, -30, -40])), tmp_path / "low"
    ).nodes
    level = (low["supply_kpa"][0] + low["return_kpa"][0]) / 2
    assert low["return_kpa"][3:].tolist() == pytest.approx(
        level + 983.2 * 9.81e-3 * np.array([30, 40]), abs=0.01
    )

    high = audited(replace(case, nodes=case.nodes.assign(height_m=[0, 5, 0, 30, 40])), tmp_path / "high")
    assert high.nodes["return_kpa"][3:].isna().all()
    assert any(
        "X, Y, and the network's static pressure does not suit" in text for text in high.summary["warnings"]
    )


@pytest.mark.parametrize(
    ("table", "header", "meant"),
    [
        ("consumers", "return_c", "fixed_return_c"),
        ("consumers", "Return temperature [°C]", "fixed_return_c"),
        ("consumers", "dp (bar)", "min_dp_kpa"),
        ("consumers", "simultaneity", "case.toml"),
        ("producers", "Capacity MW", "max_kw"),
        ("pipes", "v_max", "max_velocity_m_per_s"),
        ("nodes", "elevation", "height_m"),
        ("periods", "load %", "load"),
    ],
)
def test_a_header_that_looks_meant_is_named(table, header, meant):
    case = replace(case_with(), periods=YEAR)
    frame = getattr(case, table).drop(columns=meant, errors="ignore").assign(**{header: 1, "street": "x"})
    (warning,) = replace(case, **{table: frame}).warnings
    assert header in warning and meant in warning


def test_doubtful_prices_hours_and_keys():
    assert "write 0.05" in case_with(heat_per_kwh=50).warnings[0]
    assert "days" in replace(case_with(), periods=YEAR.assign(hours=[1, 150, 214])).warnings[0]
    assert "no dwellings" in case_with(hot_water="ds439").warnings[0]
    case = case_with(revenue_per_kwh=0.1)
    assert replace(case, consumers=case.consumers.assign(optional=["VRAI", "ONWAAR"])).consumers[
        "optional"
    ].tolist() == [True, False]


def test_a_failed_run_moves_an_older_result_aside(tmp_path, capsys):
    case_with().write(tmp_path / "good")
    case_with(max_head_kpa=1).write(tmp_path / "bad")
    out = tmp_path / "out"
    assert main(["design", str(tmp_path / "good"), "--out", str(out)]) == 0
    assert "80 °C / 4" in (printed := capsys.readouterr().out) and "simultaneity        off" in printed
    assert main(["design", str(out), "--out", str(tmp_path / "other")]) == 2
    assert "is a result folder" in capsys.readouterr().err
    (out / "mine.txt").write_text("kept")
    assert main(["design", str(tmp_path / "bad"), "--out", str(out)]) == 3
    assert sorted(path.name for path in out.iterdir()) == ["earlier-result-1", "mine.txt"]
    assert np.isfinite(dhn.read_results(out / "earlier-result-1").summary["total_cost"])
