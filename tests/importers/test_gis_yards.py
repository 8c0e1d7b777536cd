"""Shared services, the price of digging, and importing again."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from gis_support import MAIN, imported, layer, noted
from shapely import box
from support import SHARED, audited, benchmark, needs_shared, run

import pyomo_dhn as dhn
from pyomo_dhn.report.bill import bill_of_materials

TERRACE = [box(100, y, 110, y + 7) for y in range(10, 66, 7)]


def built(results, kind=None):
    pipes = results.arcs[results.arcs["pipe"].notna()]
    return pipes if kind is None else pipes[pipes["kind"] == kind]


def beside_another(services):
    """The share of their length within a metre of another one, but for the 1.5 m around an end that both have."""
    lines = shapely.from_wkt(services["geometry"].to_numpy())
    own, other = shapely.STRtree(lines).query(lines, "dwithin", 1.0)
    own, other = own[own != other], other[own != other]
    joints = shapely.intersection(shapely.boundary(lines[own]), shapely.boundary(lines[other]))
    near = shapely.intersection(lines[own], shapely.buffer(lines[other], 1.0))
    near = shapely.difference(near, shapely.buffer(joints, 1.5))
    return sum(shapely.union_all(near[own == k]).length for k in set(own)) / shapely.length(lines).sum()


def test_a_terrace_shares_one_line_and_its_houses_stay_ends(tmp_path):
    case = imported(buildings=TERRACE)
    results = audited(case, tmp_path)
    assert 59 < built(results, "service")["length_m"].sum() < 75
    ends = pd.concat([built(results)["from_node"], built(results)["to_node"]]).value_counts()
    assert (ends[case.consumers["node"]] == 1).all()


def test_houses_that_are_points_share_too(tmp_path):
    results = audited(imported(buildings=[(100, 30), (104, 50), (98, 70)]), tmp_path)
    assert built(results, "service")["length_m"].sum() < 80  # of 150 m apart


def test_the_search_leaves_a_shared_line_that_is_dear(tmp_path):
    case = imported(buildings=[(100, 30), (104, 50)])
    is_shared = (case.arcs["kind"] == "service") & ~case.arcs["to_node"].isin(case.consumers["node"])
    dear = replace(case, arcs=case.arcs.assign(cost_factor=np.where(is_shared, 5.0, 1.0)))
    assert built(audited(dear, tmp_path), "service")["length_m"].sum() == pytest.approx(80, abs=1)


def test_a_house_elsewhere_changes_no_id_in_a_yard():
    before = imported(buildings=TERRACE).arcs.query("kind == 'service'")
    after = imported(buildings=[box(20, -30, 30, -20), *TERRACE]).arcs
    assert set(before["id"]) < set(after["id"])


@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_services_in_courtyards_lie_neither_beside_each_other_nor_under_roofs(seed, tmp_path):
    towns = benchmark("gis_import")
    case = dhn.import_gis(
        *towns.write_town(tmp_path, 56, seed, towns.deep_block), load_column="kw", supply_c=80
    )
    results = audited(case, tmp_path)
    assert beside_another(built(results, "service")) < 0.02
    roofs = shapely.union_all(shapely.from_wkt(case.map_shapes.query("kind == 'building'")["geometry"]))
    lines = shapely.from_wkt(built(results)["geometry"].to_numpy())
    assert shapely.length(shapely.intersection(lines, roofs)).sum() < 0.001 * shapely.length(lines).sum()


@needs_shared
@pytest.mark.slow
def test_nor_do_those_of_bad_muskau(tmp_path):
    files = [
        SHARED / "data/bad-muskau" / f"{name}.geojson" for name in ("Straßen", "HAST", "Erzeugeranlagen")
    ]
    case = dhn.import_gis(
        *files, load_column="Wärmebedarf", load_unit="kWh", full_load_hours=2000, supply_c=85
    )
    services = built(audited(case, tmp_path), "service")
    assert beside_another(services) < 0.02 and services["length_m"].sum() < 1400


def test_digging_is_priced_by_street_by_surface_and_in_gardens(tmp_path):
    streets = layer(
        [[(0, 0), (50, 0)], [(50, 0), (100, 0)], [(100, 0), (150, 0)]],
        surface=["sett", "sett", "asphalt"],
        quoted=[900, None, None],
    )
    case = imported(
        streets,
        buildings=[(50, 10), (100, 10), (150, 10)],
        plants=[(0, -20)],
        civil_cost_column="quoted",
        civil_cost=["surface=sett:420"],
        civil_cost_per_m=300,
        garden_cost_per_m=60,
    )
    prices = case.arcs.groupby("kind")["civil_cost_per_m"].agg(list).to_dict()
    assert prices == {"street": [900, 420, 300], "feed": [300], "service": [60] * 3}
    assert any("include digging already" in warning for warning in case.warnings)
    digging = bill_of_materials(audited(case, tmp_path)).groupby("use")["civil_cost"].sum()
    assert digging.to_dict() == pytest.approx({"main": 50 * 1620 + 20 * 300, "service": 30 * 60}, rel=1e-3)


def test_a_price_that_leaves_some_digging_free_is_noted_and_a_garbled_one_refused():
    streets = layer([MAIN, [(0, 0), (0, 50)]], surface=["sett", "grass"])
    case = imported(streets, civil_cost="surface=sett:420")
    assert noted(case, "whose digging is free") and noted(case, "--garden-cost-per-m")
    with pytest.raises(dhn.InputError, match="ATTRIBUTE=VALUE:PRICE"):
        imported(streets, civil_cost="surface=sett")


def test_every_mapped_column_of_a_street_reaches_its_arcs():
    streets = layer([MAIN], rough=[1.5], size=["DN65"])
    arc = imported(streets, map={"resistance_factor": "rough", "new_pipe": "size"}).arcs.iloc[0]
    assert (arc["resistance_factor"], arc["new_pipe"]) == (1.5, "DN65")


def test_like_takes_over_what_no_layer_gives(tmp_path):
    def import_to(name, ids, kw, *flags):
        places = {"school": (100, 20), "inn": (150, 20), "mill": (180, -20)}
        layers = {
            "streets": layer([MAIN], name=["High Street"]),
            "buildings": layer([places[id_] for id_ in ids], id=ids, kw=kw),
            "plants": layer([(0, 0)]),
        }
        for role, frame in layers.items():
            frame.to_file(tmp_path / f"{name}-{role}.gpkg")
        files = [part for role in layers for part in (f"--{role}", tmp_path / f"{name}-{role}.gpkg")]
        options = ["--load-column", "kw", "--supply-c", 80, "--out", tmp_path / name, *flags]
        assert run("import", "gis", *files, *options) == 0
        return dhn.read_case(tmp_path / name)

    first = import_to("first", ["school", "inn"], [100, 40])
    changes = [("consumers", "inn", "dropped", "true"), ("streets", "High Street", "new_pipe", "DN65")]
    replace(
        first,
        settings=first.settings.changed(interest_rate=0.07, fixed_return_c=38),
        pipes=first.pipes.assign(cost_per_m=first.pipes["cost_per_m"] + 1),
        periods=pd.DataFrame({"id": ["cold", "mild"], "hours": [1000, 7000], "load": [1.0, 0.3]}),
        consumer_periods=pd.DataFrame({"consumer": ["school", "inn"], "period": "mild", "load_kw": [10, 20]}),
        changes=pd.DataFrame(changes, columns=["table", "id", "column", "value"]),
    ).write(tmp_path / "edited")

    second = import_to("second", ["school", "mill"], [200, 30], "--like", tmp_path / "edited")
    assert (second.settings.interest_rate, second.settings.fixed_return_c) == (0.07, 38)
    assert second.pipes["cost_per_m"].tolist() == (first.pipes["cost_per_m"] + 1).tolist()
    assert second.periods["id"].tolist() == ["cold", "mild"]
    assert second.consumer_periods.to_numpy().tolist() == [["school", "mild", 20]]
    assert second.changes["id"].tolist() == ["High Street"]
    assert set(second.arcs.query("kind == 'street'")["new_pipe"]) == {"DN65"}
    assert "new_pipe" not in (tmp_path / "second/arcs.csv").read_text()
    assert (
        import_to(
            "third", ["mill"], [30], "--like", tmp_path / "edited", "--return-c", 45
        ).settings.fixed_return_c
        == 45
    )


def test_like_warns_of_what_it_cannot_take_over():
    first = imported(buildings=[(100, 20), (150, 20)])
    changes = pd.DataFrame(
        [("consumers", "b2", "dropped", "true")], columns=["table", "id", "column", "value"]
    )
    edited = replace(first, changes=changes, producers=first.producers.assign(max_kw=500))
    warnings = " ".join(imported(like=edited).warnings)
    assert "changes.csv: the rows for b2 are left out" in warnings and "max_kw of producers.csv" in warnings


def test_streets_of_two_names_stay_two_arcs_and_a_misspelt_one_is_warned_of():
    streets = layer(
        [[(0, 0), (60, 0)], [(60, 0), (200, 0)]], name=["Mill Lane", "High Street"], rough=[1.3, 1]
    )
    case = imported(streets, civil_cost="name=high street,Mil Lane:600", cost_factor_column="rough")
    assert case.arcs["name"].dropna().tolist() == ["Mill Lane", "High Street"]
    assert any("Mil Lane matches no line" in warning for warning in case.warnings)
    assert any(
        "cost_factor, civil_cost_per_m of arcs.csv" in text for text in imported(streets, like=case).warnings
    )
