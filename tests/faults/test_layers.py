"""Small GIS layers that were once imported wrongly."""

import json
import re
import shlex
from dataclasses import replace

import geopandas as gpd
import pyogrio
import pyomo.environ as pyo
import pytest
from gis_support import imported, layer, noted
from shapely import Point, box
from support import INPUTS, audited, designed_folder, page_text, run, solve

import pyomo_dhn as dhn

TWO_HOUSES = [INPUTS / "annual-kwh-lost" / f"{name}.geojson" for name in ("streets", "buildings", "plants")]
SITE = [INPUTS / "one-file" / "site.geojson"] * 3


def two_houses(supply_c=80, **options):
    options = {"load_column": "kwh", "load_unit": "kWh", "full_load_hours_column": "hours"} | options
    return dhn.import_gis(*TWO_HOUSES, supply_c=supply_c, **options)


@pytest.mark.parametrize("options", [{}, {"full_load_hours_column": None, "full_load_hours": 1234.56}])
def test_yearly_heat_survives_the_import(tmp_path, options):
    assert list(audited(two_houses(**options), tmp_path).consumers["yearly_mwh"]) == pytest.approx([300, 300])


def test_a_comparison_says_that_the_buildings_differ(tmp_path, capsys):
    folders = [designed_folder(two_houses(supply_c), tmp_path / str(supply_c)) for supply_c in (80, 60)]
    assert run("compare", *folders, "--out", tmp_path) == 0
    for text in (capsys.readouterr().err, page_text(tmp_path / "compare.html")):
        assert "The buildings differ" in text
        assert "return temperature of consumers: 50 °C against 30 °C" in text


@pytest.mark.parametrize(("supply_c", "warned"), [(80, False), (60, True)])
def test_water_colder_than_the_buildings_were_designed_for_is_warned_of(tmp_path, supply_c, warned):
    case = two_houses()
    results = audited(replace(case, producers=case.producers.assign(supply_c=supply_c)), tmp_path)
    assert any("were designed for: 59 °C" in text for text in results.summary["warnings"]) == warned


def test_plastic_is_held_to_its_rating(tmp_path):
    results = audited(two_houses(pipes=dhn.read_pipes("plastic")), tmp_path)
    assert 450 < results.nodes["supply_kpa"].max() <= 600


def test_one_file_for_all_layers_is_refused_until_filters_tell_them_apart(tmp_path):
    with pytest.raises(dhn.InputError, match="every building with a load is also a plant.*--only plants"):
        dhn.import_gis(*SITE, load_column="kw", supply_c=80)
    with pytest.raises(dhn.InputError, match="every plant is also a street"):
        dhn.import_gis(*SITE, load_column="kw", supply_c=80, only="plants.type=plant")
    filters = {"only": ["type=route", "plants.type=plant"], "exclude": "buildings.type=route,plant"}
    case = dhn.import_gis(*SITE, load_column="kw", supply_c=80, **filters)
    assert (list(case.consumers["peak_kw"]), len(case.producers)) == ([80, 50], 1)
    assert audited(case, tmp_path).summary["built_length_m"] > 250
    with pytest.raises(dhn.InputError, match="--forbid applies to streets alone"):
        dhn.import_gis(*SITE, load_column="kw", supply_c=80, forbid="plants.type=plant")


def cost_with(old_lines):
    streets = [[(0, 0), (300, 0)], [(300, 0), (600, 0)], [(150, 0), (150, 200)]]
    houses = [box(x, 15, x + 12, 27) for x in (50, 200, 280, 400, 550)] + [box(165, 150, 177, 162)]
    case = imported(
        streets,
        layer(houses, kw=[60, 60, 60, 300, 300, 40]),
        [(-5, 10)],
        existing_pipes=layer(old_lines, dn=[80] * len(old_lines)),
        existing_pipe_column="dn",
    )
    solve(model := dhn.build_model(case))
    return pyo.value(model.cost), case.arcs.dropna(subset="existing_pipe")["length_m"].sum()


@pytest.mark.parametrize(
    "pair",
    [
        [[(0, 3), (300, 3)], [(0, 3.8), (300, 3.8)]],
        [[(0, 3), (100, 3)], [(100, 3), (300, 3)], [(200, 3.4), (0, 3.4)], [(200, 3.4), (300, 3.4)]],
        [[(0, 3), (300, 3)], *([(x, 4.2), (x + 3, 4.2)] for x in range(0, 300, 3))],
    ],
    ids=["whole", "split elsewhere", "in short pieces"],
)
def test_a_supply_and_a_return_line_are_one_trench(pair):
    cost, metres = cost_with(pair)
    assert metres == pytest.approx(300, abs=1)
    assert cost == pytest.approx(cost_with([[(0, 3), (300, 3)]])[0], rel=0.01)


NO_TRENCH = {
    "ferry": {"route": "ferry"},
    "cliff": {"natural": "cliff"},
    "border": {"boundary": "administrative"},
    "runway": {"aeroway": "runway"},
    "slope": {"piste:type": "downhill"},
    "corridor": {"highway": "footway", "indoor": "yes", "level": "2"},
    "planned": {"highway": "planned"},
    "razed": {"highway": "razed"},
    "climb": {"highway": "via_ferrata"},
}


@pytest.mark.parametrize("suffix", [".osm", ".gpkg", ".geojson", ".shp"])
def test_openstreetmaps_tags_mean_the_same_in_any_format(tmp_path, suffix):
    def degrees(x, y):
        return 9 + x / 71_700, 50 + y / 111_200

    ways = [([(0, 0), (300, 0)], {"highway": "residential", "name": "road", "access": "private"})]
    for k, (name, tags) in enumerate(NO_TRENCH.items()):
        ways.append(([(20 * k + 5, 0), (20 * k + 5, 100)], tags | {"name": name}))
    points = [degrees(*point) for line, _ in ways for point in line]
    text = "".join(
        f'<node id="{k + 1}" lon="{lon:.7f}" lat="{lat:.7f}"/>' for k, (lon, lat) in enumerate(points)
    )
    for k, (_, tags) in enumerate(ways):
        text += f'<way id="{k + 1}"><nd ref="{2 * k + 1}"/><nd ref="{2 * k + 2}"/>'
        text += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in tags.items()) + "</way>"
    osm = tmp_path / "lines.osm"
    osm.write_text(f'<?xml version="1.0"?><osm version="0.6">{text}</osm>')
    if suffix != ".osm":
        pyogrio.read_dataframe(osm, layer="lines").to_file(osm.with_suffix(suffix))
    places = [Point(degrees(20 * k + 7, 98)) for k in range(len(NO_TRENCH))]
    houses = gpd.GeoDataFrame({"kw": [20] * len(places)}, geometry=places, crs=4326)
    plant = gpd.GeoDataFrame(geometry=[Point(degrees(0, -5))], crs=4326)
    case = dhn.import_gis(osm.with_suffix(suffix), houses, plant, load_column="kw", supply_c=80)
    assert set(case.arcs["name"].dropna()) == {"road"}
    assert noted(case, "private or closed ways")


@pytest.mark.slow
def test_every_flag_that_the_import_suggests_is_accepted(tmp_path, capsys):
    streets = layer([[(0, 0), (200, 0)]], dn=["DN33"], locked=["perhaps"], cost_factor=[2])
    houses = layer(
        [(100, 20), (150, 20)],
        kw=[20, 30],
        optional=["true", "false"],
        price=["high", "low"],
        design_return_c=[35, 40],
        flh=[1800, 2200],
        height=[9, 12],
    )
    plants = layer([(0, 0)], heat_per_kwh=[0.04], power=[0], vl=[85], max_supply_c=[60])
    command = ["import", "gis", "--load-column", "kw", "--supply-c", "80", "--return-c", "45", "--flat"]
    for name, frame in (("streets", streets), ("buildings", houses), ("plants", plants)):
        frame.to_file(tmp_path / f"{name}.gpkg")
        command += [f"--{name}", tmp_path / f"{name}.gpkg"]
    assert run(*command, "--out", tmp_path / "case") == 0
    notes = capsys.readouterr().err
    flags = re.findall(r"design; (--\S+ [^\s,]+).* would use it", notes)
    assert len(flags) >= 3
    assert notes.count("cannot be used as things are") >= 6
    for k, flag in enumerate(flags):
        assert run(*command, *shlex.split(flag), "--out", tmp_path / str(k)) == 0, flag


def test_the_import_refuses_cooling_by_that_name():
    for options in ({"supply_c": 6}, {"buildings": layer([(100, 20)], kw=[-20])}):
        with pytest.raises(dhn.InputError, match="cooling is not supported"):
            imported(**options)


def test_buildings_out_of_reach_are_a_warning_with_their_load_and_geojson_has_no_crs(tmp_path):
    houses = layer([(100, 20), (100, 900), (150, 950)], id=["near", "farm", "mill"], kw=[20, 35, 12.5])
    folder = designed_folder(imported(buildings=houses), tmp_path)
    assert (
        "2 of 3 buildings are out of the streets' reach, and their 47.5 kW are in no figure: farm, mill"
        in page_text(folder / "report.html")
    )
    assert "crs" not in json.loads((folder / "design.geojson").read_text("utf-8"))
