"""What the pages show, as a browser draws them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import in_browser, needs_browser
from support import INPUTS, designed_folder, make_case, page_text, ring_case, run

import pyomo_dhn as dhn

pytestmark = needs_browser
TRACES = 'seen.traces = Object.fromEntries(byId("%s").data.map(({ name, x, y }) => [name, { x, y }]));'


def test_the_profile_has_gauge_pressures_the_terrain_and_the_limits(tmp_path):
    case = make_case([("P", "A", 300), ("A", "B", 300)], {"B": 100}, {"P": 80}, max_pressure_kpa=1600)
    folder = designed_folder(replace(case, nodes=case.nodes.assign(height_m=[140, 180, 100])), tmp_path)
    script = TRACES % "profile" + 'seen.axis = byId("profile").layout.yaxis.title.text;'
    seen = in_browser(folder / "report.html", tmp_path, script)
    nodes = dhn.read_results(folder).nodes.set_index("id").loc[["P", "A", "B"]]
    assert seen["axis"] == "gauge pressure, kPa"
    assert seen["traces"]["supply"]["y"] == pytest.approx(list(nodes["supply_kpa"]), rel=1e-5)
    assert seen["traces"]["return"]["y"] == pytest.approx(list(nodes["return_kpa"]), rel=1e-5)
    assert seen["traces"]["ground"]["y"] == [100, 140, 180]
    assert seen["traces"]["highest allowed"]["y"] == [1600] * 3
    assert seen["traces"]["least allowed"]["y"] == pytest.approx([50] * 3, abs=0.01)


def test_all_who_are_left_out_are_listed_whole_and_nothing_pays_back(tmp_path):
    houses = [f"H{k}" for k in range(20)]
    case = make_case(
        [("P", h, 300) for h in houses], dict.fromkeys(houses, 10), {"P": 80}, revenue_per_kwh=0.1
    )
    case = replace(
        case, consumers=case.consumers.assign(optional=True), settings=case.settings.changed(currency="DKK")
    )
    folder = designed_folder(case, tmp_path)
    reason = dhn.read_results(folder).consumers["left_out_because"][0]
    text = page_text(folder / "report.html")
    assert len(reason) > 80
    assert reason.count(" DKK") == 3
    assert text.count(reason) == 20
    assert "Payback" not in text
    assert (
        reason
        in in_browser(folder / "report.html", tmp_path, "seen.tip = pointAt(data.places.consumers[0]);")[
            "tip"
        ]
    )


def test_an_outage_marks_what_is_out_and_idle_pipes_have_their_own_colour(tmp_path):
    case = ring_case()
    outages = pd.DataFrame({"id": ["storm"], "producer": "pD", "arc": "a0", "share": 0.7})
    folder = designed_folder(
        replace(case, arcs=case.arcs.assign(laying="required"), outages=outages), tmp_path
    )
    script = """
        choose("colouring", "velocity");
        seen.before = text("legend");
        choose("period", 1);
        seen.legend = text("legend");
        seen.plant = pointAt(data.places.producers[1]);
        seen.out = map.lines.filter((line) => line.colour === OUT).map((line) => [line.item.title, line.item.facts[0]]);
        seen.crosses = map.marks.filter((mark) => mark.symbol === "⊘").length;
    """
    seen = in_browser(folder / "report.html", tmp_path, script)
    assert "out of service" not in seen["before"]
    assert "storm serves 70 % of the peak demand" in seen["legend"]
    assert "idle" in seen["legend"]
    assert "0.0000" not in seen["legend"]
    assert "Plant pD\nOUT OF SERVICE" in seen["plant"]
    assert (seen["out"], seen["crosses"]) == ([["Pipe a0", "OUT OF SERVICE in storm"]], 2)


def test_details_begin_with_the_design_and_each_mark_at_one_place_can_be_read(tmp_path):
    case = make_case([("P", "A", 100)], {"A": 100}, {"P": 80})
    case = replace(
        case,
        arcs=case.arcs.assign(**{f"survey_{k}": "text" for k in range(24)}),
        consumers=pd.DataFrame({"id": ["shop", "flat"], "node": "A", "peak_kw": [60, 40]}),
        pumps=pd.DataFrame({"id": ["booster"], "arc": "a0", "max_lift_kpa": 50}),
    )
    script = """
        seen.pipe = map.lines.at(-1).item.facts;
        seen.houses = pointAt(data.places.consumers[0]);
        seen.plant = pointAt(data.places.producers[0]);
    """
    seen = in_browser(designed_folder(case, tmp_path) / "report.html", tmp_path, script)
    assert [line.partition(":")[0] for line in seen["pipe"][:4]] == [
        "Pipe",
        "Inner diameter, m",
        "Length, m",
        "Cost, EUR",
    ]
    assert all(name in seen["houses"] for name in ("Consumer shop", "Consumer flat"))
    assert all(name in seen["plant"] for name in ("Plant pP", "Pump booster"))


def swept(tmp_path, *grid):
    make_case([("P", "A", 300)], {"A": 200}, {"P": 80}).write(tmp_path / "case")
    options = [word for entry in grid for word in ("--vary", entry)]
    assert run("sweep", tmp_path / "case", *options, "--workers", 1, "--out", tmp_path / "out") == 0
    return tmp_path / "out" / "sweep.html"


@pytest.mark.slow
def test_a_sweep_is_one_curve_and_prints_whole_in_plain_words(tmp_path):
    page = swept(tmp_path, "supply_c=85,70,95,75", "max_gradient_pa_per_m=100,300")
    paper = """
        dispatchEvent(new Event("beforeprint"));
        seen.stacked = document.querySelectorAll(".stacked").length;
        const edge = document.body.getBoundingClientRect().right + 1;
        seen.cut = [...document.querySelectorAll("th, td")]
            .filter((c) => c.getBoundingClientRect().right > edge || c.scrollWidth > c.clientWidth + 1).length;
    """
    seen = in_browser(page, tmp_path, TRACES % "plot" + paper)
    assert [line["x"] for line in seen["traces"].values()] == [[70, 75, 85, 95]] * 2
    assert seen["cut"] == seen["stacked"] == 0
    text = page_text(page).partition("Warnings")[0]
    assert (
        text.count("Supply: 75 °C, Highest pressure gradient: 300 Pa/m") == 3
    )  # the run, its inputs, its figures
    assert "_" not in text


@pytest.mark.slow
def test_a_sweep_shows_the_run_without_a_limit(tmp_path):
    seen = in_browser(swept(tmp_path, "max_gradient_pa_per_m=300,none,20"), tmp_path, TRACES % "plot")
    (line,) = seen["traces"].values()
    assert line["x"] == ["20 Pa/m", "300 Pa/m", "no limit"]
    assert line["y"][0] > line["y"][1] >= line["y"][2]


def test_variants_without_coordinates_share_one_schematic(tmp_path):
    case = ring_case()
    other = replace(
        case, arcs=case.arcs.assign(laying=["forbidden", *[None] * 6]), producers=case.producers[:1]
    )
    folders = [designed_folder(own, tmp_path / name) for name, own in (("a", case), ("b", other))]
    assert run("compare", *folders, "--out", tmp_path) == 0
    seen = in_browser(
        tmp_path / "compare.html", tmp_path, "Object.assign(seen, { ids: data.ids, lines: data.lines });"
    )
    assert len(set(seen["ids"])) == len(seen["ids"])
    ends = {
        arc: {tuple(line[:2]), tuple(line[-2:])} for arc, line in zip(seen["ids"], seen["lines"], strict=True)
    }
    nodes = case.arcs.set_index("id").loc[seen["ids"], ["from_node", "to_node"]]
    for first, second in ((a, b) for a in ends for b in ends):
        shared = np.intersect1d(nodes.loc[first], nodes.loc[second])
        assert len(ends[first] & ends[second]) == len(shared)


def test_the_year_is_stacked_in_merit_order(tmp_path):
    folder = designed_folder(INPUTS / "stated-prices", tmp_path)
    seen = in_browser(
        folder / "report.html", tmp_path, 'seen.order = byId("year").data.map(({ name }) => name);'
    )
    assert seen["order"] == ["heatpump", "boiler", "delivered"]
