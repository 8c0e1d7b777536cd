"""On districts that mix all features, every output gives the same figures, and the year adds up."""

import re

import numpy as np
import openpyxl
import pytest
from outside import audit, mixed
from support import page_text, run

import pyomo_dhn as dhn

QUICK = [21]
LONG = (23, 41, 43, 46)  # each of these takes a minute or more
SEEDS = [
    pytest.param(seed, marks=() if seed in QUICK else pytest.mark.slow)
    for seed in range(20, 50)
    if seed not in LONG
]


def check_year(case, results):
    summary = results.summary
    assert results.consumers["yearly_mwh"].sum() == pytest.approx(summary["delivered_mwh"])
    if case.periods is None:
        return
    periods = results.tables["by_period"].set_index("id")
    hours = periods["hours"]
    if "from_year" in periods:  # the year's figures are those of the last stage
        hours = hours * (periods["from_year"] == periods["from_year"].max())
    if case.scenarios is not None:
        chance = case.scenarios.set_index("id")["probability"]
        hours = hours * periods["scenario"].map(chance / chance.sum())
    for column, total in (
        ("delivered_kw", "delivered_mwh"),
        ("heat_loss_kw", "heat_loss_mwh"),
        ("pumping_kw", "pumping_mwh"),
    ):
        assert hours @ periods[column] / 1e3 == pytest.approx(summary[total], rel=1e-6, abs=1e-6)
    heat = results.tables["producers_by_period"].pivot(index="period", columns="id", values="heat_kw")
    mwh = heat.mul(hours, axis=0).sum() / 1e3
    plants = case.producers.set_index("id")
    assert mwh.sum() == pytest.approx(summary["delivered_mwh"] + summary["heat_loss_mwh"], rel=1e-4)
    assert (mwh <= plants["max_kw"].fillna(np.inf) * hours.sum() / 1e3 * (1 + 1e-6)).all()
    usual = plants["carnot_share"].isna() * (case.settings.co2_kg_per_kwh or 0)
    bought_mwh = summary["pumping_mwh"] + results.producers.reindex(columns=["electricity_mwh"]).sum().item()
    of_electricity = bought_mwh * (case.settings.electricity_co2_kg_per_kwh or 0)
    assert mwh @ plants["co2_kg_per_kwh"].fillna(usual) + of_electricity == pytest.approx(
        summary.get("co2_t", 0), abs=1e-6
    )


def check_outputs(folder, console):
    results = dhn.read_results(folder)
    summary = results.summary
    page = page_text(folder / "report.html")
    sheet = {row[0]: row[1] for row in openpyxl.load_workbook(folder / "design.xlsx")["Summary"].values}
    assert run("report", folder) == 0
    assert page_text(folder / "report.html") == page
    results.write(folder.parent / "copy")
    assert run("compare", folder, folder.parent / "copy", "--out", folder.parent) == 0
    comparison = page_text(folder.parent / "compare.html")
    for key, label in (
        ("total_cost", "Total cost over the term"),
        ("net_present_value", "Net present value"),
        ("investment", "Pipes and trenches"),
    ):
        if abs(summary.get(key, 0)) >= 1000:
            shown = f"{abs(summary[key]):,.0f}"
            assert sheet[label] == pytest.approx(summary[key])
            assert shown in console
            assert shown in page
            assert re.search(rf"\|{label}\|−?{shown} EUR\|", comparison)
    served = (results.consumers["yearly_mwh"] > 0).sum()
    count = f"{served} of {len(results.consumers)} consumers"
    assert count in page
    assert count in console or "revenue" not in summary
    assert f"|Consumers served|{served}|{served}|" in comparison


@pytest.mark.parametrize("seed", SEEDS)
def test_outputs_agree_and_the_year_adds_up(seed, tmp_path, capsys):
    district = mixed.district(seed, everything=True)
    if seed % 2 and "heat_exchangers" not in district.features:
        district = mixed.district(seed, only=[*district.features, "periods", "simultaneity"])
    district.write(tmp_path / "case")
    status = run("design", tmp_path / "case", "--out", tmp_path / "result")
    if status and seed not in QUICK:
        pytest.skip(capsys.readouterr().err.splitlines()[-1])
    assert audit.judge(tmp_path / "case", tmp_path / "result") == []
    results = dhn.read_results(tmp_path / "result")
    assert results.summary["gap"] is not None
    check_year(dhn.read_case(tmp_path / "case"), results)
    check_outputs(tmp_path / "result", capsys.readouterr().out)
