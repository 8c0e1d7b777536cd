import json
import os
import re
import shutil
import subprocess
from dataclasses import replace
from html import unescape

import numpy as np
import pandas as pd
import pytest
from support import ring_case, solve

import pyomo_dhn as dhn
from pyomo_dhn.cli import main
from pyomo_dhn.report.views import pressure_profile

HOSTILE = "</script><img src=x onerror=\"document.title='run'\"> & <b>$name"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
PROBE = """<script>
(async () => {
  const map = document.getElementById("map"), seen = {ready: document.body.dataset.ready};
  const strokes = () => [...map.querySelectorAll("path.js-line")].map((path) => path.style.stroke).join();
  const bySize = strokes();
  seen.grey = bySize.includes("rgb(196, 201, 209)");
  document.getElementById("velocity").click();
  seen.recoloured = strokes() !== bySize;
  seen.legend = map.querySelector(".cbtitle").textContent;
  Plotly.Fx.hover(map, [{curveNumber: map.data.findIndex((trace) => trace.name === "consumer"), pointNumber: 0}]);
  seen.hover = map.querySelector(".hovertext").textContent;
  const width = () => map._fullLayout.xaxis.range[1] - map._fullLayout.xaxis.range[0], before = width();
  map.querySelector("[data-attr=zoom][data-val=in]").click();
  await new Promise((done) => setTimeout(done, 200));
  seen.zoomed = width() < 0.6 * before;
  seen.charts = ["profile", "history"].map((id) => document.querySelectorAll(`#${id} .trace`).length);
  seen.images = document.images.length;
  seen.heading = document.querySelector("h1").textContent;
  seen.requests = performance.getEntriesByType("resource").length;
  document.body.textContent = "SEEN " + JSON.stringify(seen);
})();
</script></body>"""


def placed_case():
    """The ring, with coordinates, one bent street, and ids that look like markup and formulas."""
    case = ring_case(max_gradient_pa_per_m=250, name=HOSTILE, crs="EPSG:25832")
    nodes = case.nodes.assign(
        x=500_000 + np.array([0, 200, 350, 350, 200, 0]), y=5_500_000 + np.array([0, 0, 0, 170, 170, 170])
    )
    bend = "LINESTRING (500000 5500000, 500100 5499980, 500200 5500000)"
    arcs = case.arcs.assign(geometry=[bend, "nonsense", *[None] * 5], Pipe="twin", fid="theirs")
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


def in_browser(page, scratch):
    html = page.read_text("utf-8")
    (scratch / "probed.html").write_text(html[: html.rindex("</body>")] + PROBE, "utf-8")
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={scratch / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        CHROMIUM,
        *flags,
        "--virtual-time-budget=5000",
        "--dump-dom",
        (scratch / "probed.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
    return json.loads(unescape(re.search(r"<body[^>]*>SEEN (\{.*\})", dom)[1]))


@pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
@pytest.mark.parametrize("coordinates", [True, False])
def test_the_page_works_in_a_browser_and_text_stays_text(folder, tmp_path, coordinates):
    page = folder / "report.html"
    if not coordinates:
        results, page = dhn.read_results(folder), tmp_path / "schematic.html"
        dhn.write_report(replace(results, nodes=results.nodes.drop(columns=["x", "y"])), page)
    seen = in_browser(page, tmp_path)
    assert f"consumer {HOSTILE}" in seen.pop("hover")
    assert seen == {
        "ready": "true",
        "grey": True,
        "recoloured": True,
        "legend": "velocity, m/s",
        "zoomed": True,
        "charts": [2, 2],
        "images": 0,
        "heading": HOSTILE,
        "requests": 0,
    }


def test_the_page_has_the_figures(folder):
    results, page = dhn.read_results(folder), (folder / "report.html").read_text("utf-8")
    text = page[: page.index('id="data"')]
    assert f"{results.summary['total_cost']:,.0f}" in text
    assert f"{results.summary['gap']:.1%}" in text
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
    assert dhn.plot_profile(results).lines[0].get_ydata()[0] in list(results.producers["head_kpa"].round(20))
