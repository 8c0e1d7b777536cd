"""Small inputs that once gave a wrong figure, each with the right one."""

import inspect
import warnings
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import audit
from support import INPUTS, audited, designed_folder, make_case, page_text, run, school, solve

import pyomo_dhn as dhn

ANNUITY = (1 - 1.05**-30) / 0.05


def designed(case):
    solve(model := dhn.build_model(dhn.read_case(INPUTS / case) if isinstance(case, str) else case))
    return dhn.results(model.network)


def test_a_capped_source_gives_no_more_than_its_capacity_all_year(tmp_path):
    results = audited(dhn.read_case(INPUTS / "capped-source"), tmp_path)
    periods = results.tables["by_period"].set_index("id")
    heat = results.tables["producers_by_period"].pivot(index="period", columns="id", values="heat_kw")
    mwh = heat.mul(periods["hours"], axis=0).sum() / 1e3
    assert mwh["waste"] <= 200 * 8.760 * (1 + 1e-6)
    assert results.summary["production"] / ANNUITY == pytest.approx(283_100, rel=1e-3)
    assert results.summary["production"] / ANNUITY == pytest.approx(100 * mwh["boiler"])
    assert results.summary["co2_t"] == pytest.approx(0.2 * mwh["boiler"])
    assert periods["hours"] @ periods["delivered_kw"] / 1e3 == pytest.approx(results.summary["delivered_mwh"])
    assert any("above the joint peak" in warning for warning in results.summary["warnings"])


def test_a_design_point_whose_year_does_not_fit_its_joint_peak_is_warned_of():
    case = dhn.read_case(INPUTS / "capped-source")
    producers = case.producers.assign(heat_per_kwh=np.nan)
    case = replace(
        case, periods=None, producers=producers, settings=case.settings.changed(full_load_hours=6000)
    )
    assert any("more than a year has" in warning for warning in designed(case).summary["warnings"])


def test_assumptions_are_the_values_that_were_used(tmp_path):
    case = dhn.read_case(INPUTS / "stated-prices")
    case = replace(
        case,
        consumers=case.consumers.assign(revenue_per_kwh=[0.11, 0.16], standing_charge=[300, None]),
        periods=case.periods.assign(electricity_per_kwh=[0.9, 0.3, 0.25]),
        pipes=case.pipes.assign(
            max_gradient_pa_per_m=np.where(case.pipes["inner_diameter_m"] < 0.05, 400, 180)
        ),
    )
    folder = designed_folder(case, tmp_path)
    page = page_text(folder / "report.html")
    assert "|Cost of heat|0.07 to 0.12 EUR/kWh|" in page
    assert "|Price of heat sold|0.11 to 0.16 EUR/kWh|" in page
    assert "|Standing charge|250 to 300 EUR a year|" in page
    assert "|Price of electricity|0.25 to 0.3 EUR/kWh|" in page  # the peak has no hours
    assert "|Highest pressure gradient|180 to 400 Pa/m|" in page
    sheet = openpyxl.load_workbook(folder / "design.xlsx")["Assumptions"]
    assert ("Cost of heat", "0.07 to 0.12", "EUR/kWh", "heat_per_kwh") in sheet.values


def test_a_plant_that_is_off_has_no_marginal_cost_and_limits_name_their_period():
    limits = designed("outages-cost-less/without").summary["limits"]
    assert [row["limit"] for row in limits] == ["max_gradient_pa_per_m", "max_velocity_m_per_s"]
    assert {row["period"] for row in limits} == {"peak"}


def test_the_marginal_cost_of_a_capacity_is_its_derivative_beside_a_period_without_it():
    case = dhn.read_case(INPUTS / "stated-prices")
    case = replace(
        case, producer_periods=pd.DataFrame({"producer": ["heatpump"], "period": "summer", "max_kw": 0})
    )
    design = designed(case)
    (row,) = (row for row in design.summary["limits"] if row["limit"] == "max_kw")
    larger = dhn.build_model(replace(case, producers=case.producers.assign(max_kw=[121, None])))
    dhn.fix_pipes(larger.network, design)
    solve(larger)
    assert row["marginal_cost"] == pytest.approx(
        pyo.value(larger.network.total_cost) - design.summary["total_cost"], rel=0.01
    )


def test_a_consumer_is_priced_from_the_plant_that_has_heat_to_spare():
    reasons = designed("left-out-price").consumers.set_index("id")["left_out_because"]
    margin = 20 * (0.5 * 3000 + 0.1 * 5760) * (0.11 - 0.10) * ANNUITY
    assert reasons["h2"].startswith(f"it would lose {25 * 650 - margin:,.0f} EUR")
    assert "9,867" in reasons["h2"]


def test_a_consumer_that_pays_is_left_out_for_the_true_obstacle():
    reason = designed("left-out-locked").consumers["left_out_because"][1]
    assert reason.startswith("it would pay")
    assert reason.endswith("max_gradient_pa_per_m is exceeded at arc s2, whose DN20 is locked")

    case = make_case(
        [("P", "A", 20), ("A", "B", 20)], {"A": 100, "B": 90}, {"P": (80, 150)}, revenue_per_kwh=0.2
    )
    case = replace(case, consumers=case.consumers.assign(optional=[False, True]))
    assert (
        designed(case).consumers["left_out_because"][1] == "the plants have too little capacity left for it"
    )


def test_the_loss_that_a_reason_states_is_that_of_connecting_the_consumer():
    case = make_case([("P", "A", 20), ("A", "B", 100)], {"A": 100, "B": 40}, {"P": 80}, revenue_per_kwh=0.1)
    forced = designed(case).summary["net_present_value"]
    free = designed(replace(case, consumers=case.consumers.assign(optional=[False, True])))
    loss = free.summary["net_present_value"] - forced
    assert free.consumers["left_out_because"][1].startswith(f"it would lose {loss:,.0f} EUR: it brings")
    assert "heat loss" in free.consumers["left_out_because"][1]


def test_the_served_are_counted_alike_everywhere(tmp_path, capsys):
    design = designed_folder(INPUTS / "served-count/all", tmp_path)
    assert (
        run("simulate", INPUTS / "served-count/fewer", "--design", design, "--out", tmp_path / "fewer") == 0
    )
    assert "1 of 2 consumers" in capsys.readouterr().out
    assert "serve 1 of 2 consumers" in page_text(tmp_path / "fewer/report.html")
    assert run("compare", design, tmp_path / "fewer", "--out", tmp_path) == 0
    assert "|Consumers served|2|1 (−1)|" in page_text(tmp_path / "compare.html")


def test_a_third_variant_does_not_hide_how_two_differ(tmp_path):
    names = ("base", "cool", "site")
    folders = [designed_folder(INPUTS / "three-variants" / name, tmp_path / name) for name in names]
    for order in (folders, folders[::-1]):
        assert run("compare", *order, "--out", tmp_path) == 0
        cells = "80 °C|70 °C|–" if order is folders else "–|70 °C|80 °C"
        assert f"|Producers, A: supply|{cells}|" in page_text(tmp_path / "compare.html")


def test_report_makes_the_same_page_again(tmp_path):
    folder = designed_folder(INPUTS / "left-out-locked", tmp_path)
    first = (folder / "report.html").read_bytes()
    assert run("report", folder) == 0
    assert (folder / "report.html").read_bytes() == first


@pytest.mark.parametrize("where", ["column", "setting"])
@pytest.mark.parametrize(
    ("supply_c", "keys"), [(90, {"fixed_return_c": 60}), (45, {"design_supply_c": 34, "fixed_return_c": 25})]
)
def test_a_fixed_return_is_not_refused_over_a_default(tmp_path, where, supply_c, keys):
    case = dhn.read_case(INPUTS / "return-60")
    case = replace(
        case,
        consumers=case.consumers.assign(**{"fixed_return_c": np.nan} | (keys if where == "column" else {})),
        producers=case.producers.assign(supply_c=supply_c),
        settings=dhn.Settings(**keys if where == "setting" else {}),
    )
    assert audited(case, tmp_path).consumers["return_c"][0] == pytest.approx(keys["fixed_return_c"])


def test_a_design_supply_that_was_chosen_must_lie_above_the_fixed_return():
    case = dhn.read_case(INPUTS / "return-60")
    with pytest.raises(dhn.InputError, match="must be below design_supply_c"):
        replace(case, consumers=case.consumers.assign(design_supply_c=55))


def test_columns_without_effect_are_named():
    said = " ".join(dhn.read_case(INPUTS / "unused-columns").warnings)
    assert "'heat_loss_w_per_mk' is not used" in said
    assert "fixed_cost" not in said and "min_kw" not in said  # a plant has both


@pytest.mark.parametrize("table", ["nodes", "arcs", "consumers", "producers"])
def test_every_keyword_of_a_block_takes_effect_or_is_named_in_any_table(table):
    case = dhn.read_case(INPUTS / "return-60")
    blocks = (dhn.Node, dhn.Arc, dhn.Consumer, dhn.Producer, dhn.Pump, dhn.HeatExchanger)
    keywords = {
        name for block in blocks for name in inspect.signature(block._ComponentDataClass.declare).parameters
    }
    foreign = sorted(keywords - {"self", *getattr(case, table).columns})
    notes = " ".join(replace(case, **{table: getattr(case, table).assign(**dict.fromkeys(foreign, 1))}).notes)
    assert [name for name in foreign if f"column '{name}'" not in notes] == []


def town():
    return make_case([("a", "b", 200)], {"b": 200}, {"a": 75}, max_head_kpa=1200)


def operation(results):
    return results.producers[["head_kpa", "return_c", "flow_m3_per_s"]].iloc[0].tolist()


def test_a_colder_winter_exceeds_the_head_that_the_design_kept(tmp_path):
    design = designed_folder(town(), tmp_path)
    replace(town(), consumers=town().consumers.assign(peak_kw=300)).write(tmp_path / "colder")
    assert run("simulate", tmp_path / "colder", "--design", design, "--out", tmp_path / "check") == 3
    results = dhn.read_results(tmp_path / "check")
    assert results.summary["status"] == "limits_exceeded"
    assert results.producers["return_c"][0] == pytest.approx(38, abs=1)


@pytest.mark.parametrize("factor", [0.5, 1.1])
def test_a_check_under_other_loads_keeps_radiators_and_valves(tmp_path, factor):
    design = designed_folder(town(), tmp_path)
    edited = replace(town(), consumers=town().consumers.assign(peak_kw=200 * factor))
    kept = replace(town(), periods=pd.DataFrame({"id": ["cold"], "hours": 8760, "load": factor}))
    for name, case in (("edited", edited), ("kept", kept)):
        case.write(tmp_path / name)
        assert run("simulate", tmp_path / name, "--design", design, "--out", tmp_path / f"{name}-out") == 0
    assert audit.judge(tmp_path / "kept", tmp_path / "kept-out") == []
    expected = pytest.approx(operation(dhn.read_results(tmp_path / "kept-out")))
    results = dhn.read_results(tmp_path / "edited-out")
    assert operation(results) == expected
    assert any("radiators and valves stay" in warning for warning in results.summary["warnings"])

    again = dhn.build_model(edited)
    dhn.fix_pipes(again.network, results)
    solve(again)
    assert operation(dhn.results(again.network)) == expected

    model = dhn.build_model(town())
    solve(model)
    model.network.consumer["cb"].peak_kw = 200 * factor
    dhn.simulate(model)
    assert operation(dhn.results(model.network)) == expected
    solve(model)  # a new design sizes them anew
    assert operation(dhn.results(model.network)) == pytest.approx(operation(designed(edited)))


@pytest.mark.parametrize(
    ("steps", "step", "warned"),
    [(744, "h", True), (8760, "h", False), (731, "D", False), (12, "MS", False), (500, "D", True)],
)
def test_dated_loads_that_make_no_whole_year_are_warned_of(steps, step, warned):
    loads = pd.Series(
        1 + 0.2 * np.sin(np.arange(steps)), pd.date_range("2021-01-01", periods=steps, freq=step)
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        case = dhn.with_periods(town(), loads)
    assert bool(said) == any("stand for a whole year" in text for text in case.warnings) == warned


def test_an_option_file_in_the_working_folder_is_read_only_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ipopt.opt").write_text("output_file stray.log\n")
    solve(school())
    assert not (tmp_path / "stray.log").exists()
    solve(school(), options={"option_file_name": "ipopt.opt"})
    assert (tmp_path / "stray.log").exists()


@pytest.mark.parametrize(
    "cooling",
    [
        lambda: make_case([("a", "b", 200)], {"b": 200}, {"a": 6}),
        lambda: make_case([("a", "b", 200)], {"b": -200}, {"a": 70}),
        lambda: dhn.Settings(design_supply_c=6, design_return_c=12),
        lambda: dhn.Settings(fixed_return_c=12),
        lambda: school(supply_c=6),
        lambda: school(peak_kw=-50),
    ],
)
def test_cooling_is_refused_by_that_name(cooling):
    with pytest.raises(dhn.InputError, match="cooling is not supported"):
        cooling()
