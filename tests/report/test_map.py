"""What the map shows, and how things are found on it."""

import shutil
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from browser import needs_browser, opened
from report.quarter import FORMULA
from support import run

import pyomo_dhn as dhn
from pyomo_dhn.report.nearness import nearness

pytestmark = needs_browser
TITLES = 'seen.titles = [...byId("match-list").children].map((entry) => entry.firstChild.textContent);'
SYMBOLS = 'map.drawings.get("network").symbols'
SELECTED = "selection.items.map((item) => item.id)"
#: Whether the selection lies on the map's uncovered part, and that in the window.
IS_IN_SIGHT = """selection.items[0].extent.flatMap(pairs).map(onScreen)
    .every((at) => byId("map").contains(document.elementFromPoint(...at)))"""


def listed(tab, query):
    tab.search(query)
    return tab.run(TITLES)["titles"]


def test_a_search_finds_ids_streets_and_any_value_and_goes_there(quarter_page):
    with opened(quarter_page) as tab:
        assert listed(tab, "shop")[:2] == ["Consumer shop", "Consumer flat"]  # by its id, then by its owner
        assert listed(tab, "muhlenstrasse") == [
            "Mühlenstraße",
            "Mühlenstraße, pipe mill_1",
            "Mühlenstraße, pipe mill_2",
        ]
        assert listed(tab, "town 400") == ["Consumer school"]
        assert listed(tab, "<img") == [FORMULA, f"{FORMULA}, pipe ring_1"]
        assert listed(tab, "nowhere") == []
        assert tab.value('text("match-count")') == "Nothing matches"
        assert listed(tab, "gross BÄCKER") == ["Consumer shop"]
        assert "Owner: Bäckerei Groß" in tab.value('text("match-list")')
        scale = tab.value("map.scale")
        tab.press("Enter")
        assert tab.value(SELECTED) == ["shop"]
        assert tab.value(IS_IN_SIGHT)
        assert tab.value("map.scale") > scale
        assert tab.requests == []


def test_ids_in_tables_and_warnings_lead_to_their_places(page_with):
    warnings = [
        "water cools by as little as 7 K at consumers school, 7 and 7 more, so the shop needs 7.5 m³",
        "pipes cross a building or an obstacle on arcs mill_2 (A shed), to_shop",
    ]
    failures = pd.DataFrame({"kind": ["arc", "producer"], "id": ["mill_1", "boiler"], "lost_kw": 625.0})
    with opened(page_with({"failures": failures}, warnings=warnings)) as tab:
        links = '[...document.querySelectorAll("%s a")].map((link) => link.textContent)'
        assert tab.value(links % ".remark") == ["school", "7", "Mühlenstraße (mill_2)", "to_shop"]
        assert tab.value('document.querySelector(".remark").textContent') == warnings[0]
        assert len(tab.value(links % "#critical")) == 1
        assert tab.value('document.querySelectorAll("td[data-table]:not(:has(a))").length') == 0
        for selector, text, id_ in ((".remark a", "7", "7"), ("td a", "Mühlenstraße (mill_1)", "mill_1")):
            tab.click(selector, text)
            assert tab.value(SELECTED) == [id_]
            assert tab.value(IS_IN_SIGHT)


def test_each_pipe_name_has_its_entry_its_colour_and_its_label(quarter_results, tmp_path):
    names = [f"size {k}" for k in range(12)]
    arcs = quarter_results.arcs.assign(
        pipe=names[::-1], inner_diameter_m=np.repeat(np.arange(6, 0, -1) / 50, 2)
    )
    dhn.write_report(replace(quarter_results, arcs=arcs), tmp_path / "report.html")
    with opened(tmp_path / "report.html") as tab:
        name_and_colour = "(entry) => [entry.textContent, entry.firstChild.style.background]"
        entries = tab.value(f'[...byId("legend").querySelectorAll("span")].map({name_and_colour})')
        labels = tab.value(f"{SYMBOLS}.labels.map((label) => label.text)")
    assert sorted(name for name, _ in entries[:12]) == sorted(names)
    assert len({colour for _, colour in entries[:12]}) == 12
    assert {"boiler", *arcs["pipe"][arcs["length_m"] > 100]} <= set(labels)


def test_arrows_point_with_the_flow_however_an_arc_was_drawn(quarter_page):
    script = f"""
        const [, y] = onScreen(data.places.producers[0]), top = byId("map").getBoundingClientRect().top;
        const onTheMain = {SYMBOLS}.arrows.filter(
            ({{ centre }}) => Math.abs(map.leaflet.layerPointToContainerPoint(centre).y + top - y) < 3);
        seen.eastwards = onTheMain.map(({{ heading }}) => Math.cos(heading));
    """
    with opened(quarter_page) as tab:
        eastwards = tab.run(script)["eastwards"]
    assert len(eastwards) >= 6
    assert min(eastwards) > 0.99


@pytest.mark.slow
def test_a_click_on_a_building_shows_its_service_up_to_the_main(quarter_page):
    with opened(quarter_page) as tab:
        tab.click_at(tab.place_of("[data.places.consumers[0][0] - 20, data.places.consumers[0][1] - 8]"))
        assert tab.value(SELECTED) == ["shop"]
        assert tab.value("data.services[0].map((arc) => data.ids.arcs[arc])") == ["to_shop", "yard_1"]
        details = tab.value('text("details")')
        is_painted = """(arc) => {
            const canvas = document.querySelector(".leaflet-highlights-pane canvas");
            const box = canvas.getBoundingClientRect();
            const [x, y] = onScreen(middle(kinds.arcs.byId.get(arc).place.lines[0]));
            return canvas.getContext("2d").getImageData(x - box.left, y - box.top, 1, 1).data[3] > 0;
        }"""
        assert tab.value(f'["to_shop", "yard_1", "to_flat"].map({is_painted})') == [True, True, False]
    assert "Service: 72 m of DN" in details
    assert "shared with 1 other" in details


@pytest.mark.slow
def test_pipes_are_coloured_by_the_nearest_limit_and_a_pipes_own_counts(quarter_results, page_with):
    arcs = quarter_results.arcs.set_index("id")
    own = {"name": arcs["pipe"]["to_flat"], "max_velocity_m_per_s": arcs["velocity_m_per_s"]["to_flat"] / 1.2}
    with opened(page_with(inputs={"pipes": [own]})) as tab:
        offered = tab.value('[...byId("colouring").options].map((option) => option.value)')
        seen = tab.run("""
            choose("colouring", "near_any");
            seen.colours = Object.fromEntries(map.lines.map((line) => [line.item.id, line.colour]));
            seen.classes = Object.fromEntries(NEARNESS.map(([most, , colour]) => [colour, most]));
            seen.legend = text("legend");
        """)
    assert [name for name in offered if "near" in name] == ["near_any", "near_velocity", "near_gradient"]
    assert seen["colours"]["to_flat"] == "#e6007e"
    assert "over 100 %" in seen["legend"]
    others = arcs[arcs["pipe"].notna() & (arcs["pipe"] != own["name"])]
    percentages = 100 * np.maximum(others["gradient_pa_per_m"] / 250, others["velocity_m_per_s"] / 1.5)
    expected = {
        id_: min(most for most in (50, 75, 90, 100) if most >= value) for id_, value in percentages.items()
    }
    assert {id_: seen["classes"][seen["colours"][id_]] for id_ in expected} == expected
    assert len(set(expected.values())) > 1


def test_pressure_is_measured_at_the_higher_end_against_the_lower_limit(quarter_results):
    results = quarter_results
    pipes = results.arcs.set_index("id")["pipe"]
    nodes = results.nodes.assign(supply_kpa=np.where(results.nodes["id"].isin(["A", "Y"]), 800.0, 400.0))
    rated = [
        {"name": pipes["to_flat"], "max_pressure_kpa": 1000},
        {"name": pipes["mill_1"], "max_pressure_kpa": 2500},
    ]
    summary = results.summary | {"assumptions": {"max_pressure_kpa": 1600}, "inputs": {"pipes": rated}}
    near = nearness(replace(results, nodes=nodes, summary=summary)).set_axis(pipes.index)["near_pressure"]
    assert near[["to_flat", "mill_1", "mill_2"]].tolist() == [80, 50, 25]
    assert np.isnan(near["lane_1"])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs Poppler")
def test_the_print_has_the_ground_the_pipes_and_their_labels(quarter_page, quarter_results):
    with opened(quarter_page) as tab:
        view = "[map.scale, map.leaflet.getSize()]"
        before = tab.value(view)
        pdf = tab.pdf()
        after = tab.value(view)
    assert after == [pytest.approx(before[0]), before[1]]
    pages = (
        subprocess.run(["pdftotext", "-", "-"], input=pdf, capture_output=True).stdout.decode().split("\f")
    )
    number = next(k for k, page in enumerate(pages, 1) if "Pipe size" in page)
    on_the_map = pages[number - 1].partition("Pipe size")[0]
    assert "boiler" in on_the_map
    assert quarter_results.arcs["pipe"][1] in on_the_map
    command = ["pdftoppm", "-f", str(number), "-l", str(number), "-"]
    picture = subprocess.run(command, input=pdf, capture_output=True).stdout
    pixels = np.frombuffer(picture.split(b"\n", 3)[3], np.uint8).reshape(-1, 3).astype(int)
    roof = (0xE4, 0xDD, 0xD3)
    assert (abs(pixels - roof).max(axis=1) <= 2).sum() > 5000


@pytest.mark.slow
def test_a_comparison_has_the_search_and_the_links(quarter_folder, quarter_results, tmp_path):
    consumers = quarter_results.consumers.assign(peak_kw=[60, 15, 500, 150])
    replace(quarter_results, consumers=consumers).write(tmp_path / "larger")
    assert run("compare", quarter_folder, tmp_path / "larger", "--out", tmp_path) == 0
    with opened(tmp_path / "compare.html") as tab:
        assert listed(tab, "mühlen") == ["Mühlenstraße, pipe mill_1", "Mühlenstraße, pipe mill_2"]
        tab.click("td a", "school")
        assert tab.value('text("described")') == "Consumer school"
