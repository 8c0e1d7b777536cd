"""Draws of who signs, against simulations of the same districts by hand."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import in_browser, needs_browser
from support import audited, designed_folder, make_case, run

import pyomo_dhn as dhn
from pyomo_dhn.studies import risking


def street(take_up=(0.5, 0.8, 1.0), **columns):
    arcs = [("A", "B", 200), ("B", "C", 150), ("B", "D", 30), ("C", "E", 40), ("C", "F", 20)]
    keys = {"revenue_per_kwh": 0.11, "maintenance_share": 0.01, "grant_share": 0.2, "pipe_lifetime_years": 40}
    case = make_case(arcs, {"D": 300, "E": 90, "F": 60}, {"A": 80}, **keys)
    consumers = case.consumers.assign(take_up=take_up, connection_cost=5000, **columns)
    return replace(case, consumers=consumers, producers=case.producers.assign(capacity_cost_per_kw=200))


def drawn(case, design, draws, **more):
    with ThreadPoolExecutor(1) as pool:
        return dhn.risk(case, design, draws, executor=pool, **more)


def by_hand(case, design, signs):
    """The same mains and the plant's whole cost, without the others and their services."""
    pipes = design.arcs["pipe"].where(np.r_[True, True, signs], None)
    fewer = replace(
        case,
        consumers=case.consumers[list(signs)],
        producers=case.producers.assign(capacity_cost_per_kw=None),
    )
    model = dhn.build_model(fewer)
    dhn.fix_pipes(model.network, replace(design, arcs=design.arcs.assign(pipe=pipes)))
    assert dhn.simulate(model) == []
    return dhn.results(model.network).summary["net_present_value"] - design.summary["capacity"]


def test_each_draw_is_the_district_without_those_who_do_not_sign(tmp_path):
    case = street()
    design = audited(case, tmp_path)
    found = drawn(case, design, 40)
    values = found.draws.groupby("connected_kw")["net_present_value"].mean()
    signing = {
        60: (False, False, True),
        150: (False, True, True),
        360: (True, False, True),
        450: (True, True, True),
    }
    assert values.to_dict() == pytest.approx(
        {kw: by_hand(case, design, signs) for kw, signs in signing.items()}, abs=2
    )
    assert found.summary["value_if_all_sign"] == pytest.approx(design.summary["net_present_value"], abs=2)
    assert found.summary["chance_of_loss"] == (found.draws["connected_kw"] < 360).mean()
    assert found.consumers["id"].tolist() == ["cD", "cE"]
    assert found.consumers["worth"].tolist() == pytest.approx(
        [values[450] - values[150], values[450] - values[360]], rel=0.03
    )


def test_draws_resume_and_do_not_depend_on_their_batches(tmp_path, monkeypatch):
    case = street(from_year=[0, 4, 4])
    design = audited(case, tmp_path)
    whole = drawn(case, design, 12)
    assert whole.summary["value_if_all_sign"] == pytest.approx(design.summary["net_present_value"], abs=2)
    monkeypatch.setattr(risking, "BATCH", 5)
    drawn(case, design, 7, out=tmp_path / "risk")
    run_draws, done = risking.run_draws, []
    monkeypatch.setattr(risking, "run_draws", lambda *task: done.append(task[-1]) or run_draws(*task))
    drawn(case, design, 12, out=tmp_path / "risk")
    assert done == [range(5, 10), range(10, 12)]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "risk" / "risk.csv"), whole.draws, check_dtype=False)
    drawn(replace(case, settings=case.settings.changed(years=20)), design, 5, out=tmp_path / "risk")
    assert done[-1] == range(5)


def test_nobody_may_sign(tmp_path):
    design = audited(case := street(take_up=0.0), tmp_path)
    found = drawn(case, design, 2)
    assert (
        found.summary["chance_of_loss"] == 1
        and found.draws["net_present_value"][0] < -design.summary["capacity"]
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda case: replace(case, settings=case.settings.changed(revenue_per_kwh=None)), "needs a tariff"),
        (lambda case: street(take_up=1.0), "sure to sign"),
        (lambda case: replace(case, arcs=case.arcs.assign(id=list("vwxyz"))), "the design's arcs.csv"),
    ],
)
def test_a_case_that_cannot_be_drawn_is_named(change, words, tmp_path):
    design = audited(street(), tmp_path)
    with pytest.raises(dhn.InputError, match=words):
        drawn(change(street()), design, 2)


@needs_browser
def test_the_command_writes_its_files_and_no_others(tmp_path):
    design = designed_folder(street(), tmp_path)
    arguments = "risk", tmp_path / "case", "--design", design, "--draws", 6, "--out"
    assert run(*arguments, tmp_path / "case") == 2
    assert run(*arguments, tmp_path / "risk") == 0
    assert json.loads((tmp_path / "risk" / "risk.json").read_text())["draws"] == 6
    assert in_browser(
        tmp_path / "risk" / "risk.html", tmp_path, 'seen.count = byId("spread").data[0].x.length;'
    ) == {"count": 6}
