"""Routes that can be dug: mains in streets, services to the wall, and layers that steer the design."""

from dataclasses import replace

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from gis_support import EAST, MAIN, NORTH, imported, layer, lengths, noted
from shapely import box
from support import audited, benchmark

from pyomo_dhn import InputError, import_gis, read_case

U = [[(0, 0), (200, 0), (200, 50), (0, 50)]]


def built(results):
    return results.arcs.dropna(subset="pipe")


def test_a_main_passes_through_a_plot_only_if_asked(tmp_path):
    homes = layer([box(14, 20, 26, 30), box(10, 60, 30, 80)], id=["shed", "hospital"], kw=[0, 900])
    results = audited(imported(U, homes), tmp_path / "streets")
    assert (round(results.summary["built_length_m"]), results.summary["warnings"]) == (440, [])
    results = audited(imported(U, homes, through_plots=True), tmp_path / "plots")
    assert results.summary["transit_buildings"] == ["shed"] and "shed" in results.summary["warnings"][0]


def test_services_end_at_the_wall_and_go_round_a_neighbour():
    homes = [box(100, 4, 180, 84), box(30, 5, 50, 17), box(36, 30, 48, 40)]
    case = imported(buildings=homes)
    services = case.arcs.query("kind == 'service'")

    def from_street(node):
        ways = services[services["to_node"] == node].itertuples()
        return min((way.length_m + from_street(way.from_node) for way in ways), default=0)

    first, second, rear = (round(from_street(node)) for node in case.consumers["node"])
    assert (first, second) == (4, 5) and 30 <= rear <= 32
    assert (
        shapely.length(
            shapely.intersection(shapely.from_wkt(case.arcs["geometry"]), layer(homes).union_all())
        ).sum()
        < 0.01
    )
    assert case.map_shapes["kind"].value_counts().to_dict() == {"building": 3, "street": 1}


def test_an_obstacle_is_gone_round_or_else_listed(tmp_path):
    assert lengths(imported(obstacles=layer([box(90, 5, 112, 15)])), "service")[0] in range(26, 30)
    river = layer([[(-900, 10), (900, 10)]], id=["Spree"])
    results = audited(imported(obstacles=river), tmp_path)
    assert "Spree" in results.summary["crossings"][0] and "cross" in results.summary["warnings"][0]


def test_an_enclosed_house_is_served_and_listed():
    case = imported(buildings=[box(70, 5, 130, 65).difference(box(80, 15, 120, 55)), box(95, 40, 105, 50)])
    assert case.arcs["crosses"].dropna().tolist() == ["b1"] and noted(case, "want of a way round (1)")


@pytest.mark.parametrize("seed", range(2))
def test_next_to_no_trench_lies_under_terraces_and_courtyards(seed, tmp_path):
    files = benchmark("gis_import").write_town(tmp_path, 56, seed)
    pipes = built(audited(import_gis(*files, load_column="kw", supply_c=80), tmp_path))
    lines, roofs = shapely.from_wkt(pipes["geometry"].to_numpy()), gpd.read_file(files[1]).union_all()
    assert shapely.length(shapely.intersection(lines, roofs)).sum() < 1e-3 * pipes["length_m"].sum()


def test_candidates_do_not_depend_on_how_lines_are_cut():
    corners = [(0, 0), (60, 0), (100, 0), (100, 40), (0, 40)]
    found = [
        lengths(imported(streets, [(70, 15)]), "service")
        for streets in ([corners], [corners[k : k + 2] for k in range(4)])
    ]
    assert found == [[15, 25, 30]] * 2


@pytest.mark.parametrize("tags", [{"highway": ["residential", "footway", "footway"]}, {}])
def test_one_main_serves_both_sides(tags, tmp_path):
    streets = layer([[(0, y), (300, y)] for y in (0, 5, -5)], **tags)
    case = imported(streets, [(x, y) for x in (100, 200, 290) for y in (15, -15)])
    assert audited(case, tmp_path).summary["built_length_m"] < 390
    assert noted(case, "left out: sidewalk (2, 600 m)") == bool(tags)


OSM = """<osm version="0.6">
<node id="1" lat="50.0" lon="10.0"/><node id="2" lat="50.0" lon="10.002"/><node id="3" lat="50.001" lon="10.002"/>
<node id="4" lat="50.001" lon="10.001"/><node id="5" lat="49.9995" lon="10.001"/>
<way id="11"><nd ref="1"/><nd ref="2"/><nd ref="3"/><nd ref="4"/><tag k="highway" v="residential"/></way>
<way id="12"><nd ref="4"/><nd ref="5"/><tag k="highway" v="service"/><tag k="bridge" v="yes"/></way>
<way id="13"><nd ref="1"/><nd ref="4"/><tag k="barrier" v="fence"/></way>
<way id="14"><nd ref="1"/><nd ref="5"/><tag k="highway" v="motorway"/></way>
</osm>"""


def test_an_osm_file_with_a_fence_a_motorway_and_a_bridge(tmp_path):
    (tmp_path / "town.osm").write_text(OSM)
    home, plant = (
        pd.DataFrame({"lon": [x], "lat": [y], "kw": 9}) for x, y in ((10.001, 50.001), (10.0, 50.0))
    )
    case = imported(tmp_path / "town.osm", home, plant)
    assert case.arcs["street_id"].tolist() == ["11"] and case.arcs["length_m"][0] == pytest.approx(
        326.3, abs=0.5
    )
    assert noted(case, "left out: barrier (1, 132 m), motorway (1, 91 m)")
    assert "13" in set(
        imported(tmp_path / "town.osm", home, plant, include="barrier=fence").arcs["street_id"]
    )


def test_filters_and_planning_columns():
    streets = layer([MAIN, [(0, 0), (100, 75), (200, 0)], [(0, 0), (0, -50)]], name=["High", "Mill", "New"])
    homes = layer([(210, 0)], kw=[20], may=["yes"], price=["0,12"], RL=[45])
    assert (
        lengths(imported(streets, homes, exclude="name=high"))
        == lengths(imported(streets, homes, only={"name": "Mill"}))
        == [250]
    )
    assert noted(imported(streets, homes), "--map fixed_return_c=RL would use it")
    columns = {"optional": "may", "revenue_per_kwh": "price", "fixed_return_c": "RL"}
    case = imported(streets, homes, forbid="name=High", require="name=New", map=columns)
    assert case.arcs.set_index("name")["laying"].dropna().to_dict() == {
        "High": "forbidden",
        "New": "required",
    }
    assert case.consumers.loc[0, list(columns)].tolist() == [True, 0.12, 45] and not noted(case, "no effect")
    for options, message in (
        ({"exclude": "nam=x"}, "did you mean 'name'"),
        ({"map": "min_supply_c=RL"}, "plants.min_supply_c"),
    ):
        with pytest.raises(InputError, match=message):
            imported(streets, homes, **options)


@pytest.mark.parametrize(
    ("size", "offset"), [(80, 0), ("DN 80", 0.3), ("82,5", -1.5), (0.0825, 6), ("dn80", -9)]
)
def test_an_existing_pipe_is_kept_and_tapped_wherever_it_lies(size, offset, tmp_path):
    laid = layer([[(0, offset), (150, offset)], [(150, offset), (150, -60)]], DN=[size, 25])
    case = imported(
        buildings=[(100, 20), (190, 20)], plants=[(0, -20)], existing_pipes=laid, existing_pipe_column="DN"
    )
    pipes = built(audited(case, tmp_path))
    kept = pipes[pipes["action"] == "kept"].groupby("pipe")["length_m"].sum()
    assert kept.to_dict() == pytest.approx({"DN80": 150, "DN25": 60 + offset}, abs=0.1)
    assert pipes["length_m"][pipes["action"] == "new"].sum() < 125


def test_loads_are_joined_by_id(tmp_path):
    (tmp_path / "loads.csv").write_text("Nr;kw\n008;1.200,5\n009;3\n")
    homes = layer([(50, 20), (150, 20)], id=["007", "008"])
    case = imported(buildings=homes, loads=tmp_path / "loads.csv", loads_id_column="nr")
    assert case.consumers["peak_kw"].tolist() == [0, 1200.5] and noted(case, "NOT USED (1): 009")


def test_heights_from_z_keep_a_summit_and_from_a_column():
    case = imported(["LINESTRING Z (0 0 400, 60 0 460, 200 0 320)"])
    assert sorted(case.nodes["height_m"]) == pytest.approx([400, 420, 420, 460], abs=0.01)
    case = imported(
        buildings=layer([(200, 0)], kw=[9], h=[80]), plants=layer([(0, 0)], h=[20]), height_column="h"
    )
    assert sorted(case.nodes["height_m"]) == [20, 80]
    assert imported(["LINESTRING Z (0 0 0, 200 0 0)"]).nodes["height_m"].isna().all()


def test_heights_from_a_raster(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    grid = rasterio.Affine(1, 0, EAST - 20.5, 0, -1, NORTH + 40.5)
    with rasterio.open(
        tmp_path / "dem.tif", "w", "GTiff", 150, 80, 1, "EPSG:25832", grid, "float32"
    ) as raster:
        raster.write(np.tile(np.arange(150.0), (80, 1)), 1)
    nodes = imported(elevation=tmp_path / "dem.tif").nodes
    assert nodes["height_m"].tolist() == pytest.approx((nodes["x"] - EAST + 20).tolist())
    with pytest.raises(InputError, match="dem.tif: has no height"):
        imported(buildings=[(190, 20)], elevation=tmp_path / "dem.tif")


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_a_stray_byte_does_not_refuse_a_layer(suffix, tmp_path):
    layer([(100, 20)], kw=[20], street=["Mühlweg Süd XYZ"]).to_file(path := tmp_path / f"homes.{suffix}")
    broken = path.with_suffix(".dbf") if suffix == "shp" else path
    broken.write_bytes(broken.read_bytes().replace(b"XYZ", b"X\xc3Z"))
    case = imported(buildings=path)
    assert case.consumers["street"][0] == "Mühlweg Süd X\ufffdZ" and noted(case, "no text")


def test_unchanged_lines_keep_their_ids():
    homes = [box(x, 10, x + 9, 20) for x in range(20, 200, 20)]
    before = imported(U, homes).arcs
    after = imported(U, [box(45, -20, 55, -10), *homes], [(0, 60)]).arcs
    same = before.merge(after, on="geometry")
    assert len(same) >= len(before) - 4 and (same["id_x"] == same["id_y"]).all()
    assert (same["from_node_x"] == same["from_node_y"]).all()


def test_a_moved_node_gets_a_warning(tmp_path):
    imported(U, [box(90, 15, 110, 35)]).write(tmp_path)
    case = read_case(tmp_path)
    assert case.warnings == ()
    plant = case.producers["node"][0]
    moved = case.nodes.assign(x=case.nodes["x"] - 50 * (case.nodes["id"] == plant))
    assert f"nodes {plant} do not lie" in replace(case, nodes=moved).warnings[0]
    assert (
        "less than the distance"
        in replace(case, nodes=moved, arcs=case.arcs.drop(columns="geometry")).warnings[0]
    )
