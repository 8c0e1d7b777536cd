"""Changes that are made on the map, and the file that they are saved in."""

import csv

import pandas as pd
import pytest
from browser import needs_browser, opened
from report.quarter import FORMULA, quarter
from support import page_text, run

import pyomo_dhn as dhn
from pyomo_dhn.case.text import escaped

pytestmark = needs_browser
COLUMNS = ["table", "id", "column", "value"]


def select_arc(tab, arc):
    tab.run("selection.close(); map.showAll();")
    tab.click_at(tab.place_of(f'middle(kinds.arcs.byId.get("{arc}").place.lines[0])'))


def select_by_search(tab, query):
    tab.search(query)
    tab.press("Enter")


def change(tab, group, action):
    """`group` counts the rows of controls in the details."""
    tab.click(f"#details .actions:nth-of-type({group}) button", action)


def set_size(tab, pipe):
    tab.run(f"""
        const list = document.querySelector("#details select");
        list.value = "{pipe}";
        list.dispatchEvent(new Event("change"));
    """)


def saved_rows(tab, folder):
    with tab.download("#save-changes", folder / "changes.csv").open(encoding="utf-8", newline="") as file:
        head, *rows = csv.reader(file)
    assert head == COLUMNS
    return rows


@pytest.mark.slow
def test_each_kind_of_change_is_saved_and_read_back_by_the_case(quarter_page, tmp_path):
    quarter().write(tmp_path)
    with opened(quarter_page) as tab:
        select_arc(tab, "ring_1")
        change(tab, 1, "Forbid")
        select_arc(tab, "lane_1")  # not built, and without a name
        change(tab, 1, "Require")
        select_arc(tab, "park_2")
        change(tab, 2, "Require")
        set_size(tab, "DN100")
        select_by_search(tab, "flat")
        change(tab, 1, "Drop")
        select_by_search(tab, "school")
        change(tab, 1, "Require")
        assert tab.value('byId("change-list").children.length') == 6
        assert not tab.value('byId("unsaved").hidden')
        rows = saved_rows(tab, tmp_path)
        assert tab.value('byId("unsaved").hidden')
    assert rows == [
        ["streets", f"'{FORMULA}", "laying", "forbidden"],
        ["streets", "s9", "laying", "required"],
        ["arcs", "park_2", "laying", "required"],
        ["arcs", "park_2", "new_pipe", "DN100"],
        ["consumers", "flat", "dropped", "true"],
        ["consumers", "school", "dropped", "false"],
        ["consumers", "school", "optional", "false"],
    ]
    arcs = dhn.read_case(tmp_path).arcs.set_index("id")
    assert arcs["laying"][["ring_1", "lane_1"]].tolist() == ["forbidden", "required"]
    assert arcs["new_pipe"]["park_2"] == "DN100"


@pytest.mark.slow
def test_earlier_changes_stay_and_undo_brings_back_what_was_replaced(page_with, tmp_path):
    earlier = [
        ["consumers", "school", "dropped", "false"],
        ["consumers", "school", "optional", "false"],
        ["consumers", "gone", "peak_kw", "-0"],
        ["arcs", "mill_1", "new_pipe", None],
        ["arcs", "mill_2", "new_pipe", "DN80"],
    ]
    as_text = [[cell or "" for cell in row] for row in earlier]
    with opened(page_with({"changes": pd.DataFrame(earlier, columns=COLUMNS)})) as tab:
        assert saved_rows(tab, tmp_path) == as_text
        select_arc(tab, "mill_2")
        assert tab.value('document.querySelector("#details select").value') == "DN80"
        change(tab, 2, "Forbid")
        assert saved_rows(tab, tmp_path) == [*as_text[:-1], ["arcs", "mill_2", "laying", "forbidden"]]
        tab.click("#change-list li:last-child button", "Undo")
        tab.click("#change-list li:first-child button", "Undo")
        assert saved_rows(tab, tmp_path) == as_text[2:]


def test_the_page_guards_formulas_as_the_package_does(quarter_page):
    starts = ["", "'", "''", " ", "\t", "\xa0", "\x85", "\x1c", "\ufeff", "\u2028", "a"]
    texts = [
        start + end
        for start in starts
        for end in ("=1", "@a", "+1", "-1.5e3", "-.5", "-1-", "-٣", "-1\n", "x")
    ]
    with opened(quarter_page) as tab:
        cells = tab.value(f"{pd.Series(texts).to_json(orient='values')}.map(csvCell)")
    assert [next(csv.reader([cell]))[0] for cell in cells] == list(map(escaped, texts))


@pytest.mark.slow
def test_the_whole_loop_from_the_map_to_the_comparison(quarter_folder, quarter_results, tmp_path):
    case = tmp_path / "case"
    changed = tmp_path / "changed"
    quarter().write(case)
    with opened(quarter_folder / "report.html") as tab:
        select_arc(tab, "ring_1")
        change(tab, 1, "Forbid")
        select_by_search(tab, "flat")
        change(tab, 1, "Drop")
        first = saved_rows(tab, case)

    assert run("design", case, "--keep", quarter_folder, "--out", changed) == 0
    results = dhn.read_results(changed)
    laid = set(results.arcs.dropna(subset="pipe")["id"])
    before = set(quarter_results.arcs.dropna(subset="pipe")["id"])
    assert laid - before == {"lane_1", "park_1", "park_2"}
    assert before - laid == {"ring_1", "to_flat"}
    text = page_text(changed / "report.html")
    rise = results.summary["total_cost"] - quarter_results.summary["total_cost"]
    assert text.index("|Key figures|") < text.index(f"rises by {rise:,.0f} EUR") < text.index("|Map|")

    with opened(changed / "report.html") as tab:
        assert tab.value('text("change-list")').count("in this design") == 2
        tab.click("td a", "Parkweg (park_1)")
        set_size(tab, "DN100")
        assert saved_rows(tab, case) == [*first, ["arcs", "park_1", "new_pipe", "DN100"]]
    assert run("design", case, "--keep", changed, "--out", tmp_path / "wider") == 0

    assert run("compare", quarter_folder, changed, tmp_path / "wider", "--out", tmp_path) == 0
    with opened(tmp_path / "compare.html") as tab:
        legend = tab.value('text("legend")')
        assert "added: 453 m" in legend
        assert "removed: 162 m" in legend
        tab.run('choose("first", 1); choose("second", 2);')
        assert "wider: 150 m" in tab.value('text("legend")')
