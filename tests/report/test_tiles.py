"""The base map, against a tile server of the tests' own, and the command `view`."""

import http.client
import math
import re
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from browser import needs_browser, opened
from report.quarter import quarter
from support import run

import pyomo_dhn as dhn
from pyomo_dhn.cli.viewing import PageServer
from pyomo_dhn.report.page_data import page_data
from pyomo_dhn.report.wording import Wording

TILE = b'<svg xmlns="http://www.w3.org/2000/svg" width="256" height="256"><circle r="999" fill="lime"/></svg>'
CREDIT = "© <img src=x> the tests"
GROUND = 'document.querySelector(".leaflet-ground-pane canvas").toDataURL()'
#: Of the quarter's node A, on the central meridian of its zone.
LONGITUDE = 9.0
LATITUDE = 49.652543


class Tiles(BaseHTTPRequestHandler):
    """Like OpenStreetMap's, it refuses a request without a Referer."""

    def do_GET(self):
        referer = self.headers["Referer"]
        self.server.asked.append((self.path, referer))
        self.send_response(200 if referer else 403)
        self.send_header("Content-Type", "image/svg+xml")
        self.end_headers()
        self.wfile.write(TILE if referer else b"")

    def log_message(self, *_):
        pass


@contextmanager
def running(server):
    with server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server
        finally:
            server.shutdown()


@pytest.fixture
def tiles():
    with running(ThreadingHTTPServer(("127.0.0.1", 0), Tiles)) as server:
        server.asked = []
        yield server


@pytest.fixture
def page(tiles, page_with, quarter_results):
    pytest.importorskip("geopandas")
    own = {
        "tile_url": f"http://127.0.0.1:{tiles.server_port}/{{z}}/{{x}}/{{y}}.svg",
        "tile_attribution": CREDIT,
    }
    return page_with(assumptions=quarter_results.summary["assumptions"] | own)


@needs_browser
def test_a_served_page_sends_a_referer_and_its_tiles_lie_in_the_right_place(page, tiles):
    with running(PageServer(page)) as server, opened(server.address) as tab:
        assert tab.requests == tiles.asked == []
        tab.click("#base-map")
        tab.wait_for('document.querySelector(".leaflet-tile-loaded") && !map.baseMap.layer.isLoading()')
        assert tab.value('[text("attribution"), byId("tile-trouble").hidden]') == [CREDIT, True]
        seen = tab.run("""
            const [x, y] = onScreen(kinds.nodes.byId.get("A").place.at);
            const tile = document.querySelector(".leaflet-tile"), box = tile.getBoundingClientRect();
            Object.assign(seen, { url: tile.src, right: (x - box.left) / box.width, down: (y - box.top) / box.height });
            seen.metres = lineLength(kinds.arcs.byId.get("mill_1").place.lines[0]);
        """)
    assert {referer for _, referer in tiles.asked} == {server.address}
    zoom, column, row = map(int, re.search(r"/(\d+)/(\d+)/(\d+)\.svg", seen["url"]).groups())
    # The slippy map's formula. A hundredth of a tile is about a metre.
    down = (1 - math.asinh(math.tan(math.radians(LATITUDE))) / math.pi) / 2
    assert column + seen["right"] == pytest.approx(2**zoom * (LONGITUDE + 180) / 360, abs=0.02)
    assert row + seen["down"] == pytest.approx(2**zoom * down, abs=0.02)
    assert seen["metres"] == pytest.approx(150, rel=0.005)


@needs_browser
def test_a_file_sends_no_referer_and_keeps_its_streets_when_tiles_fail(page, tiles):
    with opened(page) as tab:
        streets = tab.value(GROUND)
        tab.click("#base-map")
        tab.wait_for('!byId("tile-trouble").hidden')
        assert re.search("could not be loaded.*pyomo-dhn view", tab.value('text("tile-trouble")'))
        assert tab.value(GROUND) == streets
        tab.run(
            "map.leaflet.eachLayer((layer) => layer.options.color === '#eceef1' && layer.remove()); await pause();"
        )
        assert tab.value(GROUND) != streets
    assert {referer for _, referer in tiles.asked} == {None}


@needs_browser
@pytest.mark.slow
def test_a_file_does_not_ask_a_server_that_is_known_to_need_a_referer(page, tiles):
    with opened(page) as tab:
        tab.run("data.ground.tiles.needs_referer = true;")
        tab.click("#base-map")
        assert "pyomo-dhn view" in tab.value('text("tile-trouble")')
        assert tab.requests == tiles.asked == []


@needs_browser
@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs Poppler")
def test_the_print_has_the_tiles(page):
    with running(PageServer(page)) as server, opened(server.address) as tab:
        tab.click("#base-map")
        tab.wait_for('document.querySelector(".leaflet-tile-loaded") && !map.baseMap.layer.isLoading()')
        pdf = tab.pdf()
    pictures = subprocess.run(["pdftoppm", "-r", "25.4", "-"], input=pdf, capture_output=True).stdout
    square_mm = len(re.findall(rb"[\x60-\x70]\xff[\x60-\x70]", pictures))
    assert square_mm > 0.8 * 182 * 185


def test_the_default_is_openstreetmap_with_its_credit_and_its_rule(quarter_results):
    pytest.importorskip("geopandas")
    tiles = page_data(quarter_results, Wording({}))["ground"]["tiles"]
    assert tiles["url"] == "https://tile.openstreetmap.org/{z}/{x}/{y}.png"
    assert (tiles["attribution"], tiles["needs_referer"]) == ("© OpenStreetMap contributors", True)


@pytest.mark.parametrize(
    "url",
    [
        "127.0.0.1/{z}/{x}/{y}.png",
        "http://127.0.0.1/{z}/{x}.png",
        "http://127.0.0.1/{z}/{x}/{y}.png?key={key}",
        'http://127.0.0.1"><b>/{z}/{x}/{y}.png',
    ],
)
def test_a_tile_url_that_cannot_work_is_refused_in_a_case_and_in_a_result(url, page_with):
    pytest.importorskip("geopandas")
    with pytest.raises(dhn.InputError, match="tile_url must be an address"):
        quarter(tile_url=url)
    with pytest.raises(dhn.InputError, match="summary.json: tile_url"):
        page_with(assumptions={"tile_url": url})


def get(port, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=10)
    try:
        connection.request("GET", path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()
    finally:
        connection.close()


def test_only_the_page_is_served_and_only_to_this_computer(quarter_page):
    with running(PageServer(quarter_page)) as server:
        port = server.server_port
        assert server.socket.getsockname()[0] == "127.0.0.1"
        assert get(port, "/") == (200, quarter_page.read_bytes())
        assert {get(port, path)[0] for path in ("/arcs.csv", "/summary.json", "/../case/", "/.")} == {404}
        assert get(port, "/", Host="elsewhere.invalid")[0] == 403


def test_view_says_what_is_wrong(quarter_folder, tiles, tmp_path, capsys):
    for arguments, message in (
        ([tmp_path / "absent"], "no such folder"),
        ([tmp_path], "has no report.html"),
        ([quarter_folder / "arcs.csv"], "not a page"),
        ([quarter_folder, "--port", tiles.server_port], "cannot be used"),
    ):
        assert run("view", *arguments, "--no-browser") == 2
        assert message in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends Ctrl-C as a signal")
def test_view_prints_its_address_and_ends_at_ctrl_c(quarter_folder, quarter_page):
    command = [sys.executable, "-c", "from pyomo_dhn.cli import script; script()", "view", quarter_folder]
    with subprocess.Popen([*command, "--no-browser"], stdout=subprocess.PIPE, text=True) as process:
        try:
            port = int(re.search(r"http://127\.0\.0\.1:(\d+)/", process.stdout.readline())[1])
            assert get(port, "/") == (200, quarter_page.read_bytes())
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
