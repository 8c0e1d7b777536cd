import json
import re
import sqlite3
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest
from browser import in_browser, needs_browser
from support import designed_folder, make_case, page_text, ring_case, solve

import pyomo_dhn as dhn
from pyomo_dhn.cli import main
from pyomo_dhn.report.bill import bill_of_materials
from pyomo_dhn.report.profile import pressure_profile
from pyomo_dhn.report.views import heat_density

HOSTILE = "</script><img src=x onerror=\"document.title='run'\"> & <b>$name"


def placed_case():
    """The ring, with coordinates, one bent street, and ids that look like markup and formulas."""
    case = ring_case(max_gradient_pa_per_m=250, name=HOSTILE, crs="EPSG:25832")
    nodes = case.nodes.assign(
        x=500_000 + np.array([0, 200, 350, 350, 200, 0]), y=5_500_000 + np.array([0, 0, 0, 170, 170, 170])
    )
    bend = "LINESTRING (500000 5500000, 500100 5499980, 500200 5500000)"
    arcs = case.arcs.assign(
        geometry=[bend, "nonsense", *[None] * 5],
        Pipe="twin",
        fid="theirs",
        width=2.5,
        postcode="01067",
        lanes=2,
    )
    return replace(
        case, nodes=nodes, arcs=arcs, consumers=case.consumers.assign(id=[HOSTILE, "=1+1", "007", "NA"])
    )


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    pytest.importorskip("geopandas")
    folder = tmp_path_factory.mktemp("report")
    placed_case().write(folder / "case")
    assert main(["design", str(folder / "case"), "--out", str(folder / "out"), "--quiet"]) == 0
    return folder / "out"


@needs_browser
@pytest.mark.parametrize("coordinates", [True, False])
def test_the_page_works_in_a_browser_and_text_stays_text(folder, tmp_path, coordinates):
    page = folder / "report.html"
    if not coordinates:
        results, page = dhn.read_results(folder), tmp_path / "schematic.html"
        dhn.write_report(replace(results, nodes=results.nodes.drop(columns=["x", "y"])), page)
    script = """
        const before = picture();
        seen.highest = {};
        for (const colouring of ["density", "gradient", "velocity"]) {
          choose("colouring", colouring);
          seen.highest[colouring] = map.lines.find((line) => line.colour === COLOURS.at(-1)).item.title;
        }
        await pause();
        seen.recoloured = picture() !== before;
        seen.legend = text("legend");
        seen.hover = pointAt(data.places.consumers[0]);
        const scale = map.scale, bar = () => document.querySelector(".leaflet-control-scale").textContent, was = bar();
        const settled = () => new Promise((done) => map.leaflet.once("moveend", done));
        for (const _ of [1, 2]) { const moved = settled(); byId("zoom-in").click(); await moved; }
        seen.zoomed = Math.abs(map.scale / scale - 4) < 1e-6 && bar() !== was;
        seen.charts = ["profile", "history"].map((id) => document.querySelectorAll(`#${id} .trace`).length);
        seen.heading = document.querySelector("h1").textContent;
        seen.offered = !byId("base-map").hidden;
    """
    seen = in_browser(page, tmp_path, script)
    assert f"Consumer {HOSTILE}" in seen.pop("hover")
    assert re.match("Velocity, m/s.*not built.*critical route", seen.pop("legend"))
    arcs = (results := dhn.read_results(folder)).arcs
    values = {
        "density": heat_density(results),
        "gradient": arcs["gradient_pa_per_m"],
        "velocity": arcs["velocity_m_per_s"],
    }
    assert seen.pop("highest") == {name: f"Pipe {arcs['id'][own.idxmax()]}" for name, own in values.items()}
    assert seen.pop("recoloured")
    assert seen == {"zoomed": True, "charts": [2, 2], "heading": HOSTILE, "offered": coordinates}


def test_the_workbook_has_units_and_keeps_text_as_text(folder):
    book, results = openpyxl.load_workbook(folder / "design.xlsx"), dhn.read_results(folder)
    assert book.sheetnames[:4] == ["Summary", "Assumptions", "Bill of materials", "Cash flow"]
    ids = book["Consumers"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in ids] == [
        (text, "s") for text in (HOSTILE, "=1+1", "007", "NA")
    ]
    summary = {row[0]: row[1:] for row in book["Summary"].values}
    assert summary["Total cost over the term"] == (pytest.approx(results.summary["total_cost"]), "EUR")
    assert ("Interest rate", 5, "%", "interest_rate") in book["Assumptions"].values
    assert ("Friction law", "churchill", None, "friction") in book["Assumptions"].values
    bill = pd.read_excel(folder / "design.xlsx", "Bill of materials")
    assert bill["Cost, EUR"].sum() == pytest.approx(results.summary["investment"])


def test_the_workbook_has_flows_by_the_hour_too(quarter_folder, quarter_results):
    for name in ("arcs", "consumers", "producers"):
        sheet = pd.read_excel(quarter_folder / "design.xlsx", name.capitalize())
        flows = getattr(quarter_results, name)["flow_m3_per_s"]
        assert list(sheet["Flow, m³/s"]) == pytest.approx(list(flows))
        assert list(sheet["Flow, m³/h"]) == pytest.approx(list(3600 * flows))


def test_warnings_about_columns_come_last_and_the_others_first(tmp_path):
    case = make_case([("P", "A", 100)], {"A": 40}, {"P": 80}, heat_per_kwh=50)
    case = replace(case, arcs=case.arcs.assign(peak_kw=2), consumers=case.consumers.assign(dwellings=3))
    text = page_text(designed_folder(case, tmp_path) / "report.html")
    assert text.index("price per MWh") < text.index("|Assumptions|")
    for words in ("'peak_kw' is not used", "dwellings has no effect"):
        assert text.index(words) > text.index("|How the design was found|")


def test_mains_and_services_are_billed_apart_and_heat_density_counts_the_branch():
    case = make_case([("P", "J", 100), ("J", "A", 20), ("J", "B", 30)], {"A": 40, "B": 20}, {"P": 80})
    solve(m := dhn.build_model(replace(case, arcs=case.arcs.assign(kind=["street", "service", "service"]))))
    results = dhn.results(m.network)
    assert bill_of_materials(results).groupby("use")["length_m"].sum().to_dict() == {
        "main": 100,
        "service": 50,
    }
    assert list(heat_density(results)) == pytest.approx([150 / 150, 100 / 20, 50 / 30])


def test_the_critical_consumer_is_the_one_that_sets_the_head():
    case = make_case([("P", "A", 10), ("A", "B", 300)], {"A": 40, "B": 40}, {"P": 80})
    solve(m := dhn.build_model(replace(case, consumers=case.consumers.assign(min_dp_kpa=[150, 0]))))
    assert pressure_profile(dhn.results(m.network))[0] == "cA"


def test_the_page_has_the_figures(folder):
    results, page = dhn.read_results(folder), (folder / "report.html").read_text("utf-8")
    text = page[: page.index('id="data"')]
    assert f"{results.summary['total_cost']:,.0f}" in text
    assert f"{100 * results.summary['gap']:.3g} %" in text
    assert not re.search("max_gradient|convergence", text, re.I)
    assert text.index("Assumptions") < text.index("Bill of materials") < text.index("Lower bound")
    assert all(f"{cost:,.0f}" in text for cost in results.arcs.groupby("pipe")["cost"].sum())
    assert f"{results.arcs['gradient_pa_per_m'].max():.4g}" in text


def test_the_profile_ends_at_an_open_valve(folder):
    results = dhn.read_results(folder)
    name, profile = pressure_profile(results)
    consumer = results.consumers.set_index("id").loc[name]
    assert consumer["valve"] == pytest.approx(1)
    assert profile["node"].iloc[0] in set(results.producers["node"])
    assert (profile["supply_kpa"] - profile["return_kpa"]).iloc[-1] == pytest.approx(consumer["dp_kpa"])


def test_layers_are_in_the_right_place(folder):
    import geopandas

    arcs = geopandas.read_file(folder / "design.gpkg", layer="arcs")
    assert arcs.crs.to_epsg() == 25832
    assert [len(line.coords) for line in arcs.geometry[:2]] == [3, 2]
    assert (arcs["input_Pipe"][0], arcs["fid_"][0]) == ("twin", "theirs")
    assert list(geopandas.read_file(folder / "design.gpkg", layer="consumers")["id"]) == [
        HOSTILE,
        "=1+1",
        "007",
        "NA",
    ]
    features = json.loads((folder / "design.geojson").read_text("utf-8"))["features"]
    plant = next(feature for feature in features if feature["properties"]["id"] == "pA")
    assert plant["geometry"]["coordinates"] == pytest.approx(
        [9.0, 49.6525], abs=1e-4
    )  # the zone's central meridian


def test_the_geopackage_is_styled_and_has_the_built_pipes_with_numbers_as_numbers(folder):
    import geopandas

    pipes, arcs = geopandas.read_file(folder / "design.gpkg", layer="pipes"), dhn.read_results(folder).arcs
    assert list(pipes["id"]) == list(arcs["id"][arcs["pipe"].notna()]) != list(arcs["id"])
    assert [pipes[name].dtype.kind for name in ("width", "lanes", "postcode")] == ["f", "i", "O"]
    database = sqlite3.connect(folder / "design.gpkg")
    styles = dict(database.execute("select f_table_name, styleQML from layer_styles where useAsDefault"))
    database.close()
    assert set(styles) == {"pipes", "arcs", "nodes", "consumers", "producers"}
    assert {c.get("value") for c in ElementTree.fromstring(styles["pipes"]).iter("category")} == set(
        pipes["pipe"]
    )


def test_ids_are_no_formulas_and_read_back(folder):
    assert list(pd.read_csv(folder / "consumers.csv", dtype=str, keep_default_na=False)["id"])[1] == "'=1+1"
    assert list(dhn.read_results(folder).consumers["id"]) == [HOSTILE, "=1+1", "007", "NA"]


def test_no_file_of_the_users_is_replaced(folder, tmp_path):
    results, mine = dhn.read_results(folder), tmp_path / "notes.html"
    mine.write_text("mine")
    for write, file in ((dhn.write_report, mine), (dhn.write_layers, folder / "design.gpkg")):
        with pytest.raises(dhn.InputError, match="exists already"):
            write(results, file)
    assert mine.read_text() == "mine"


def test_a_bad_crs_is_refused_before_the_work(tmp_path, capsys):
    pytest.importorskip("geopandas")
    case = placed_case()
    replace(case, settings=case.settings.changed(crs="somewhere")).write(tmp_path / "case")
    assert main(["design", str(tmp_path / "case"), "--out", str(tmp_path / "out")]) == 2
    assert "crs 'somewhere'" in capsys.readouterr().err


def test_plots():
    pytest.importorskip("matplotlib")
    m = dhn.build_model(ring_case())
    solve(m)
    results = dhn.results(m.network)
    grey, pipes = dhn.plot_map(results, "velocity").collections[:2]
    assert len(grey.get_segments()) == results.arcs["pipe"].isna().sum()
    assert list(pipes.get_array()) == list(results.arcs.dropna()["velocity_m_per_s"])
    assert dhn.plot_profile(results).lines[0].get_ydata()[0] in list(results.producers["head_kpa"])
