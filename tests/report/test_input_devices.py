"""The page under a finger at 390 pixels, a wheel and a keyboard."""

import pandas as pd
import pytest
from browser import CTRL, needs_browser, opened

pytestmark = needs_browser
CENTRE = "[map.leaflet.getCenter().lng, map.leaflet.getCenter().lat]"
FOCUSED = "document.activeElement.id || document.activeElement.textContent"


def test_a_tap_shows_details_and_a_pinch_zooms(quarter_page):
    with opened(quarter_page, phone=True) as tab:
        x, y = tab.place_of("data.places.consumers[1]")
        tab.click_at([x + 10, y + 10])  # a finger is not exact
        title = tab.centre_of("#details h3", "Consumer flat")
        assert tab.value(f"document.elementFromPoint(...{title}).tagName") == "H3"
        assert (
            tab.value("document.elementFromPoint(...onScreen(data.places.consumers[1])).tagName") == "CANVAS"
        )
        tab.click("#close-details")
        assert tab.value('byId("details").hidden')

        scale = tab.value("map.scale")
        x, y = tab.centre_of("#map")
        tab.slide([(x - 40, y), (x - 120, y)], [(x + 40, y), (x + 120, y)])
        assert tab.value("map.scale") == pytest.approx(3 * scale, rel=0.05)
        assert tab.value("visualViewport.scale") == 1


@pytest.mark.parametrize("selector", ["#map", "#profile .nsewdrag"])
@pytest.mark.slow
def test_one_finger_scrolls_the_page_past_the_map_and_the_charts(quarter_page, selector):
    with opened(quarter_page, phone=True) as tab:
        x, y = tab.centre_of(selector)
        top = tab.value("scrollY")
        centre = tab.value(CENTRE)
        tab.slide([(x, y), (x, y - 150)])
        assert tab.value("scrollY") > top + 100
        assert tab.value(CENTRE) == centre


@pytest.mark.slow
def test_the_wheel_scrolls_the_page_and_zooms_only_with_ctrl(quarter_page):
    with opened(quarter_page) as tab:
        point = tab.centre_of("#map")
        top = tab.value("scrollY")
        scale = tab.value("map.scale")
        tab.turn_wheel(point, 100)
        tab.wait_for(f"scrollY === {top + 100}")
        assert tab.value("map.scale") == scale
        tab.turn_wheel(point, -100, CTRL)
        tab.wait_for(f"map.scale > {scale}")
        assert tab.value("scrollY") == top + 100


def test_no_number_is_cut_on_a_phone(page_with):
    columns = ("cut_off_kw", "shortfall_kw", "lost_kw", "cost", "outlay", "revenue")
    failures = pd.DataFrame({"kind": ["arc"], "id": ["mill_1"], **dict.fromkeys(columns, 123_456_789.0)})
    script = """
        seen.width = document.documentElement.scrollWidth;
        seen.cut = [];
        for (const cell of document.querySelectorAll("td, #headline b")) {
          for (const found of cell.firstChild?.data?.matchAll(/\\d[\\d,.]*/g) ?? []) {
            const range = new Range();
            range.setStart(cell.firstChild, found.index);
            range.setEnd(cell.firstChild, found.index + found[0].length);
            const [box, ...rest] = range.getClientRects();
            const edge = Math.min(390, cell.getBoundingClientRect().right + 1);
            if (rest.length || box.right > edge) seen.cut.push(found[0]);
          }
        }
        const cells = [...document.querySelectorAll(".stacked td")];
        const last = cells.findLast((cell) => cell.textContent === "123,456,789");
        seen.heading = getComputedStyle(last, "::before").content;
    """
    with opened(page_with({"failures": failures}), phone=True) as tab:
        assert tab.run(script) == {"width": 390, "cut": [], "heading": '"Revenue over the term, EUR"'}


def tab_to(tab, name):
    for _ in range(20):
        tab.press("Tab")
        if tab.value(FOCUSED) == name:
            return
    pytest.fail(f"Tab does not reach {name}")


@pytest.mark.slow
def test_the_keyboard_pans_zooms_selects_changes_and_undoes(quarter_page):
    with opened(quarter_page) as tab:
        tab_to(tab, "search")
        tab.call("Input.insertText", text="park")
        tab.press("ArrowDown", "ArrowDown", "Enter")
        assert tab.value("selection.items[0].title") == "Parkweg, unbuilt route park_1"
        tab_to(tab, "Require")
        tab.press("Enter")
        assert tab.value("editor.list.rows") == [["streets", "Parkweg", "laying", "required"]]
        assert tab.value(FOCUSED) == "Require"
        tab.press("Escape")
        assert tab.value(FOCUSED) == "search"
        tab.press("Escape")

        tab_to(tab, "map")
        tab.press("Enter")
        assert tab.value("selection.items.map((item) => item.id)") == ["park_1"]
        tab.press("Escape")
        scale = tab.value("map.scale")
        east = tab.value(CENTRE)[0]
        tab.run('window.moves = 0; map.leaflet.on("moveend", () => moves++);')
        tab.press("ArrowRight")
        tab.wait_for("moves")
        assert tab.value(CENTRE)[0] > east
        tab.press("+")
        tab.wait_for(f"map.scale > {1.9 * scale}")

        for name in ("zoom-all", "Undo"):
            tab_to(tab, name)
        tab.press("Enter")
        assert tab.value("editor.list.rows") == []
