"""Files, coordinate systems, numbers and ids."""

import geopandas as gpd
import pandas as pd
import pyproj
import pytest
import shapely
from gis_support import EAST, MAIN, NORTH, building_places, imported, layer, lengths, noted

from pyomo_dhn import InputError, read_case

TWO = [(50, 20), (150, 20)]


@pytest.mark.parametrize(
    "lon, lat, systems",
    [
        (10, 50, (25832, 4326, 3857)),
        (20, 69, (3857, 3857, 3857)),
        (-74, 40.7, (2263, 2263, 4326)),
        (151, -34, (4326, 4326, 4326)),
        (179.999, -17, (4326, 4326, 4326)),
        (0, 89, (4326, 4326, 4326)),
        (30, 50, (25832, 25832, 25832)),
    ],
    ids=["mixed", "mercator", "feet", "south", "date line", "pole", "outside its zone"],
)
def test_lengths_are_true_metres(lon, lat, systems):
    earth = pyproj.Geod(ellps="WGS84")
    end = earth.fwd(lon, lat, 90, 500)[:2]
    shapes = [shapely.LineString([(lon, lat), end]), shapely.Point(earth.fwd(*end, 90, 20)[:2])]
    frames = [
        gpd.GeoDataFrame({"kw": [20]}, geometry=[shape], crs=4326).to_crs(crs)
        for shape, crs in zip([*shapes, shapely.Point(lon, lat)], systems, strict=True)
    ]
    case = imported(*frames)
    assert sorted(case.arcs["length_m"]) == pytest.approx([20, 500], abs=0.01)
    crs = pyproj.CRS(case.settings.crs)
    assert crs.is_projected and crs.axis_info[0].unit_name == "metre"


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_missing_crs_is_asked_for(tmp_path, suffix):
    path = tmp_path / f"roads.{suffix}"
    layer([MAIN]).set_crs(None, allow_override=True).to_file(path)
    with pytest.raises(InputError, match=f"roads.{suffix}.*--crs EPSG"):
        imported(path)
    assert lengths(imported(path, crs="EPSG:25832")) == [100]


def test_the_planners_own_grid_is_kept():
    assert imported(layer([MAIN]).to_crs(4326)).settings.crs == "EPSG:25832"


def test_layers_of_one_geopackage(tmp_path):
    path = tmp_path / "Town.gpkg"
    layer([MAIN]).to_file(path, layer="Streets")
    layer(TWO, kw=[5, 6], id=[17, 40], floors=pd.array([2, None])).to_file(path, layer="homes", FID="id")
    with pytest.raises(InputError, match="--buildings-layer one of 'Streets', 'homes'"):
        imported(path, path)
    consumers = imported(tmp_path / "town.GPKG", path, buildings_layer="homes").consumers
    assert consumers["id"].tolist() == ["17", "40"]
    assert str(consumers["floors"][0]) == "2"


def test_faults_of_all_layers_come_at_once(tmp_path):
    (tmp_path / "roads.gpkg").write_text("not a map")
    with pytest.raises(InputError) as caught:
        imported(tmp_path / "roads.gpkg", layer(TWO, kw=["lots", "-4"]), tmp_path / "none.shp")
    expected = [
        "roads.gpkg: cannot be read",
        "row 1: kw 'lots' is not",
        "row 2: kw must be 0",
        "no such file",
    ]
    assert all(text in problem for text, problem in zip(expected, caught.value.problems, strict=True))


def test_table_as_a_spreadsheet_saves_it(tmp_path):
    path = tmp_path / "homes.csv"
    rows = f"Häuser\n\nID;Rechts;Hoch; KW \n007;{EAST + 50},5;{NORTH + 20};1.200,5\n008;;;7\n"
    path.write_bytes(rows.encode("utf-16"))
    with pytest.raises(InputError, match="--x-column"):
        imported(buildings=path)
    case = imported(buildings=path, x_column="rechts", y_column="hoch", crs=25832)
    assert case.consumers[["id", "peak_kw"]].to_numpy().tolist() == [["007", 1200.5], ["008", 0]]
    assert building_places(case)[0] == (50.5, 20)


def test_closing_row_of_sums_is_no_building(tmp_path):
    path = tmp_path / "homes.csv"
    path.write_text(f"id,x,y,kw\na,{EAST},{NORTH},5\nb,{EAST + 50},{NORTH},6\nTotal,,,11\n")
    with pytest.raises(InputError, match="homes.csv, row 4: this row sums"):
        imported(buildings=path, crs=25832)


def test_table_of_longitudes_needs_no_crs():
    points = layer(TWO).to_crs(4326).geometry
    case = imported(buildings=pd.DataFrame({"Lat": points.y, "Lon": points.x, "kw": 9}))
    assert building_places(case) == TWO


@pytest.mark.parametrize(
    "loads, options",
    [
        (["12,5", " 1.000,0 "], {}),
        ([12_500, 1e6], {"load_unit": "W"}),
        ([0.0125, 1], {"load_unit": "MW"}),
        (["25000", "2000000"], {"load_unit": "kWh", "full_load_hours": 2000}),
        ([25, 1000], {"load_unit": "MWh", "full_load_hours": 2000, "full_load_hours_column": "h"}),
    ],
)
def test_units_and_text(loads, options):
    case = imported(buildings=layer(TWO, kw=loads, h=[None, 1000]), **options)
    assert case.consumers["peak_kw"].tolist() == pytest.approx([12.5, 1000])


@pytest.mark.parametrize(
    "loads, options, message",
    [
        ([25_000, 90_000], {}, "implausible.*--load-unit kWh"),
        ([0.01, 0.02], {}, "implausible.*--load-unit MW"),
        (["1,200", "7"], {}, "row 1: kw '1,200' is ambiguous"),
        ([0, None], {}, "no building has a load"),
        ([5, 6], {"load_unit": "kWh"}, "needs --full-load-hours"),
        ([5, 6], {"load_column": "kwh"}, "did you mean 'kw'"),
        ([5, 5], {"building_id_column": "kw"}, "row 2: kw '5' is already used in row 1"),
        ([5, 6], {"supply_c": None}, "--supply-c"),
        ([5, 6], {"supply_c": 353}, "--supply-c must be"),
        ([5, 6], {"crs": "somewhere"}, "--crs 'somewhere' is not known"),
        ([5, 6], {"design_supply_c": 95, "design_return_c": 75}, "cannot be served by water at 80"),
    ],
)
def test_refusals(loads, options, message):
    with pytest.raises(InputError, match=message):
        imported(buildings=layer(TWO, kw=loads), **options)


def test_large_loads_can_be_vouched_for():
    assert imported(buildings=layer(TWO, kw=[9000, 9000]), trust_loads=True).consumers["peak_kw"][0] == 9000


def test_zero_and_missing_loads_are_kept_and_listed():
    case = imported(buildings=layer([*TWO, (100, 20)], kw=[0, None, 8]))
    assert case.consumers["peak_kw"].tolist() == [0, 0, 8]
    assert noted(case, "without a load, kept with peak_kw 0 (1): b2") and noted(
        case, "load of 0, kept (1): b1"
    )


def test_mapped_temperatures_and_capacity():
    case = imported(
        buildings=layer(TWO, kw=[5, 6], hot=["70", None], cold=[55, None]),
        plants=layer([(0, 0), (200, 0)], t=[90, None], size=[500, None]),
        design_supply_column="hot",
        design_return_column="cold",
        supply_column="t",
        capacity_column="size",
    )
    assert case.consumers.loc[0, ["design_supply_c", "design_return_c"]].tolist() == [70, 55]
    assert case.producers[["supply_c", "max_kw"]].fillna(0).to_numpy().tolist() == [[90, 500], [80, 0]]


def test_radiators_suit_a_cool_plant():
    settings = imported(supply_c=50).settings
    assert (settings.design_supply_c, settings.design_return_c) == (40, 30)
    assert (settings.max_gradient_pa_per_m, settings.max_head_kpa) == (250, 1600)


def test_attributes_survive_clashes(tmp_path):
    theirs = {"id": [1, 1], "Node": "=A1", "heat_kw": "x", "input_Node": "y", "zip": "02953"}
    imported(buildings=layer(TWO, kw=[5, 6], **theirs)).write(tmp_path)
    first = read_case(tmp_path).consumers.iloc[0]
    kept = {
        "input_id": "1",
        "input_input_Node": "=A1",
        "input_heat_kw": "x",
        "input_Node": "y",
        "zip": "02953",
    }
    assert first[["id", *kept]].to_dict() == {"id": "b1"} | kept
