"""An element of a user's own shows up in every table, page and layer by its appearance alone."""

import io
import json
import zipfile
from dataclasses import replace

import pandas as pd
import pyomo.environ as pyo
import pytest
from browser import in_browser, needs_browser
from pyomo.core.base.block import declare_custom_block

import pyomo_dhn as dhn
from pyomo_dhn.blocks.appearance import PUMP, appearances_of
from pyomo_dhn.cli import main
from pyomo_dhn.cli.messages import print_summary
from pyomo_dhn.report.comparison import figure_rows
from pyomo_dhn.report.page import report_html
from pyomo_dhn.report.workbook import workbook_file

TITLE = "Bleed </script><img src=x>"
SYMBOL = "$<&$"
BLEED = dhn.Appearance(
    table="bleeds", title=TITLE, symbol=SYMBOL, design=("installed", "cost"), operation=("drop_kpa",)
)
EAST = 500_000
NORTH = 5_700_000


@declare_custom_block(name="Bleed", rule="build")
class BleedData(dhn.ElementData):
    appearance = BLEED

    def declare(self, node=None, installed=1):
        self.attach(node=node)
        flow = 2e-4 * installed
        self.parameter("installed", installed)
        self.expression("cost", 300.0 * installed)
        self.quantity("drop_kpa", lambda s: node.dp_kpa[s.name])
        self.contribute(node.net_inflow, lambda s: -flow)
        self.contribute(node.return_inflow, lambda s: flow * (node.supply_c[s.name] - node.return_c[s.name]))


@declare_custom_block(name="Meter", rule="build")
class MeterData(dhn.ElementData):
    appearance = dhn.Appearance(table="meters", title="Meter")

    def declare(self, arc=None):
        if arc is not None:
            self.keep(arc=arc)


def solved(periods=None):
    m = pyo.ConcreteModel()
    m.network = net = dhn.Network(crs="EPSG:25832", periods=periods)
    net.works = dhn.Node(x=EAST, y=NORTH)
    net.corner = dhn.Node(x=EAST + 400, y=NORTH)
    net.main = dhn.Arc(from_node=net.corner, to_node=net.works, length_m=400)
    net.plant = dhn.Producer(node=net.works, supply_c=75)
    net.school = dhn.Consumer(node=net.corner, peak_kw=250)
    net.bleed = Bleed(["end", "spare"], node=net.corner, installed={"end": 1, "spare": 0})  # noqa: F821
    net.on_main = Meter([1], arc=net.main)  # noqa: F821
    net.in_store = Meter([1, 2])  # noqa: F821
    m.cost = pyo.Objective(expr=net.total_cost)
    pyo.SolverFactory("dhn").solve(m)
    return m


@pytest.fixture(scope="module")
def model():
    return solved(pd.DataFrame({"id": ["cold", "mild"], "hours": [2000, 6760], "load": [1.0, 0.3]}))


@pytest.fixture(scope="module")
def results(model):
    return dhn.results(model.network)


@pytest.fixture(scope="module")
def folder(results, tmp_path_factory):
    """With what `pyomo-dhn report` makes of the saved tables."""
    folder = tmp_path_factory.mktemp("result")
    results.write(folder)
    assert main(["report", str(folder)]) == 0
    return folder


def test_the_tables_have_the_named_components(model, results):
    table = results.tables["bleeds"]
    drop = model.network.corner.dp_kpa
    assert list(table) == ["id", "node", "installed", "cost", "drop_kpa"]
    assert table.to_numpy().tolist() == [
        ["end", "corner", 1, 300, drop["cold"].value],
        ["spare", "corner", 0, 0, drop["cold"].value],
    ]
    by_period = results.tables["bleeds_by_period"].set_index(["id", "period"])
    assert by_period.loc[("end", "mild"), "drop_kpa"] == drop["mild"].value


def test_one_design_point_has_no_table_by_period():
    results = dhn.results(solved().network)
    assert "bleeds_by_period" not in results.tables
    assert b"Meters at the peak" in report_html(results)


def test_an_index_is_an_id_only_in_a_component_that_is_named_after_the_table(results):
    meters = results.tables["meters"]
    assert list(meters["id"]) == ["on_main[1]", "in_store[1]", "in_store[2]"]
    assert meters["arc"][0] == "main"


def test_a_saved_result_is_reported_from_its_record(folder):
    assert appearances_of(dhn.read_results(folder))["bleeds"] == BLEED
    page = (folder / "report.html").read_text("utf-8")
    assert "Bleed &lt;/script&gt;&lt;img src=x&gt;s at the peak" in page
    assert "It has 1 bleed &lt;" in page and "It has 3 meters." in page
    assert "<img src=x>" not in page


def test_the_workbook_the_comparison_and_the_console_have_it(results, tmp_path, capsys):
    with zipfile.ZipFile(io.BytesIO(workbook_file(results))) as book:
        assert b'name="Bleeds"' in book.read("xl/workbook.xml")
    fewer = replace(results, tables=results.tables | {"meters": results.tables["meters"].head(1)})
    assert ["Meters", "3", "1 (−2)"] in figure_rows({"all": results, "fewer": fewer})
    print_summary(results, tmp_path)
    assert "bleed </script><img src=x>s 1 of 2 installed: end " in capsys.readouterr().out


def test_it_has_a_layer_and_a_style(folder):
    geopandas = pytest.importorskip("geopandas")
    file = folder / "design.gpkg"
    assert list(geopandas.read_file(file, layer="bleeds").geometry.x) == [EAST + 400, EAST + 400]
    meters = geopandas.read_file(file, layer="meters").geometry
    assert meters[0].x == EAST  # where the water enters the arc
    assert list(meters.isna()) == [False, True, True]
    style = geopandas.read_file(file, layer="layer_styles").set_index("f_table_name")["styleQML"]["bleeds"]
    assert "$&lt;&amp;$" in style and "not installed" in style


def test_it_is_plotted(results):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = dhn.plot_map(results, ax=figure.subplots())
    figure.savefig(io.BytesIO(), format="png")
    bleeds = ax.collections[-2]
    assert bleeds.get_offsets().tolist() == [[EAST + 400, NORTH], [EAST + 400, NORTH]]
    installed, spare = bleeds.get_facecolors().tolist()
    assert installed != spare


@needs_browser
def test_the_map_has_its_marks_details_and_legend(folder, tmp_path):
    script = f"""
        seen.legend = text("legend");
        seen.colours = map.marks.filter((mark) => mark.symbol === {json.dumps(SYMBOL)}).map((mark) => mark.colour);
        seen.meters = map.marks.filter((mark) => mark.symbol === "■").length;
        seen.tip = pointAt(data.places.bleeds[0]);
    """
    seen = in_browser(folder / "report.html", tmp_path, script)
    assert f"{SYMBOL}bleed </script><img src=x> not installed" in seen["legend"]
    assert seen["colours"] == ["#005f99", "#c4c9d1"]
    assert seen["meters"] == 1
    assert f"{TITLE} end" in seen["tip"] and "Drop, kPa" in seen["tip"]


def test_a_result_without_a_record_has_the_built_in_kinds(results):
    summary = {key: value for key, value in results.summary.items() if key != "appearances"}
    earlier = replace(results, summary=summary, tables=results.tables | {"pumps": pd.DataFrame({"id": []})})
    assert appearances_of(earlier) == {"pumps": PUMP}


@pytest.mark.parametrize("record", [[], {"bleeds": 1}, {"bleeds": {"title": 1}}])
def test_a_damaged_record_is_refused(results, record):
    with pytest.raises(dhn.InputError, match=r"summary\.json"):
        report_html(replace(results, summary=results.summary | {"appearances": record}))


@pytest.mark.parametrize(
    "table", ["arcs", "Pumps", "pipes", "cash_flow", "x_by_period", "nul", "../x", "a.b", "", "x" * 32, None]
)
def test_a_table_name_that_is_taken_or_not_plain_is_refused(table):
    with pytest.raises(dhn.InputError, match="table"):
        dhn.Appearance(table=table, title="Valve")


@pytest.mark.parametrize(
    "fault",
    [{"title": " "}, {"symbol": "a\nb"}, {"design": "cost"}, {"design": ("id",)}, {"operation": ("cost",)}],
)
def test_other_faults_are_refused(fault):
    with pytest.raises(dhn.InputError, match="Appearance"):
        replace(BLEED, **fault)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"design": ("price",)}, "no such component"),
        ({"design": ("drop_kpa",), "operation": ()}, "single value"),
        ({"design": (), "operation": ("cost",)}, "each situation"),
        ({"table": "Meters"}, "cannot share"),
    ],
)
def test_an_appearance_that_does_not_fit_is_refused(model, monkeypatch, fault, message):
    monkeypatch.setattr(BleedData, "appearance", replace(BLEED, **fault))
    with pytest.raises(dhn.InputError, match=message):
        dhn.results(model.network)
