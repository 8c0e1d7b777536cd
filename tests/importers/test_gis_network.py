"""Streets and buildings as people draw them."""

import numpy as np
import pytest
import shapely
from gis_support import MAIN, building_places, imported, layer, lengths, noted

from pyomo_dhn import InputError, read_case


@pytest.mark.parametrize("as_area", [False, True])
def test_roundabout_offers_both_ways_round(as_area):
    disc = shapely.Point(120, 0).buffer(20)
    streets = [[(0, 0), (100, 0)], disc if as_area else disc.exterior, [(140, 0), (240, 0)]]
    assert lengths(imported(streets, [(240, 10)])) == [63, 63, 100, 100]


@pytest.mark.parametrize("last", [(0, 0), (0, 1)])
def test_ring_is_cut_at_its_taps(last):
    ring = [(0, 0), (100, 0), (100, 100), (0, 100), last]
    assert lengths(imported([ring], [(110, 50)], [(50, -10)])) == [100, 300]


def test_empty_rings_and_dead_ends_are_counted_and_left_out():
    case = imported([MAIN, [(200, 0), (250, 0), (250, 50), (200, 0)], [(50, -80), (50, 0)]])
    assert lengths(case) == [100]
    assert noted(case, "left out: 3, with 351 m")


def test_two_streets_between_the_same_junctions_both_stay():
    case = imported([MAIN, [(0, 0), (100, 75), (200, 0)]], [(210, 0)])
    assert lengths(case) == [200, 250]


@pytest.mark.parametrize("start", [0, 1.5, -1, -50], ids=["touches", "gap", "overshoots", "crosses"])
def test_street_that_meets_the_middle_of_another(start):
    case = imported([MAIN, [(100, start), (100, 100)]], [(110, 100), (200, -10)])
    assert lengths(case) == [100, 100, 100]
    assert noted(case, "gaps of up to 2 m closed: 1") == (start == 1.5)
    assert lengths(case, "bridge") == []


@pytest.mark.parametrize("copy", [MAIN, MAIN[::-1], [(20, 0), (90, 0)], [(0, 0.2), (190, -0.2)]])
def test_duplicates_are_dropped(copy):
    case = imported([MAIN, copy])
    assert lengths(case) == [100]
    assert noted(case, "duplicate lines dropped (1): s2")


def test_zero_length_multi_part_and_3d_lines():
    parts = "MULTILINESTRING Z ((0 0 0, 50 0 90), (50 0 90, 200 0 5))"
    case = imported([parts, [(30, 0), (30, 0)], None, "LINESTRING EMPTY"], flat=True)
    assert lengths(case) == [100]
    assert noted(case, "zero length dropped (3): s2, s3, s4") and noted(case, "taken apart (1): s1")


def test_islands_are_bridged_one_after_another():
    case = imported([MAIN, [(100, 30), (100, 300)], [(100, 350), (100, 600)]], [(110, 600)])
    assert lengths(case, "bridge") == [30, 50]
    assert noted(case, "bridges: 2, the longest 50.0 m")


def test_building_beside_a_lost_island_takes_a_reachable_street():
    case = imported([MAIN, [(0, 150), (200, 150)]], [(100, 140)])
    assert lengths(case, "service") == [140]


def test_island_with_its_own_plant_is_kept():
    case = imported([MAIN, [(0, 900), (200, 900)]], [(100, 20), (50, 910)], [(0, 0), (0, 900)])
    assert lengths(case) == [50, 100]


def test_buildings_out_of_reach_stay_in_the_case():
    case = imported([MAIN, [(0, 900), (200, 900)]], [(100, 20), (100, 910), None])
    assert case.consumers["peak_kw"].tolist() == [20, 0, 0]
    assert case.consumers["unconnected_kw"].sum() == 40
    assert noted(case, "row 2: b2 is not connected: 910 m") and noted(case, "b3 is not connected: it has no")


def test_nothing_in_reach_is_an_error():
    with pytest.raises(InputError, match="no building with a load can be connected"):
        imported(buildings=[(100, 900)])
    with pytest.raises(InputError, match="plants, row 1: the plant is 9,000 m"):
        imported(plants=[(0, 9000)])


def test_street_touching_or_crossing_a_building():
    case = imported(buildings=[shapely.box(40, 0, 60, 10), shapely.box(140, -5, 160, 5)])
    assert building_places(case) == [(50, 0), (150, 0)]
    assert (lengths(case), lengths(case, "service")) == ([50, 100], [])


def test_mixed_and_invalid_buildings_and_two_at_one_spot():
    bow_tie = "POLYGON ((140 10, 160 30, 160 10, 140 30, 140 10))"
    case = imported(
        buildings=[(20, 10), (20, 10), [(59, 10), (61, 10)], shapely.box(95, 5, 105, 15), bow_tie]
    )
    assert building_places(case) == [(20, 10), (20, 10), (60, 10), (100, 5), (140, 10)]
    assert lengths(case, "service") == [5, 10, 10, 10]
    assert noted(case, "invalid shapes repaired (1): b5") and noted(case, "(2): b1, b2")


def test_corner_building_has_a_candidate_to_each_street():
    streets = [MAIN, [(0, 0), (0, 200)]]
    assert lengths(imported(streets, [(30, 20)]), "service") == [20, 30]
    assert lengths(imported(streets, [(30, 20)], candidates=1), "service") == [20]


def test_neighbours_share_a_tap():
    assert lengths(imported(buildings=[(98, 20), (102, -20)])) == [100]
    assert lengths(imported(buildings=[(98, 20), (102, -20)], share_m=0)) == [4, 98]


def test_merged_chain_keeps_its_line_cost_and_attributes():
    shapes = [[(0, 0), (100, 0)], [(100, 300), (100, 0)]]
    streets = layer(shapes, key=["A", "B"], dig=["2,0", None], length_m=[1, 2], kind="lane")
    case = imported(streets, [(100, 310)], street_id_column="key", cost_factor_column="dig")
    (arc,) = case.arcs.query("kind == 'street'").itertuples()
    assert (arc.length_m, arc.cost_factor) == pytest.approx((400, 1.25), rel=1e-4)
    assert sorted(arc.street_id.split("; ")) == ["A", "B"]
    assert (arc.input_kind, sorted(arc.input_length_m.split("; "))) == ("lane", ["1", "2"])
    assert shapely.get_num_points(shapely.from_wkt(arc.geometry)) == 3


def test_line_too_long_for_a_cell_reads_back(tmp_path):
    imported([[(k / 10, k % 2 / 100) for k in range(9000)]], [(900, 10)]).write(tmp_path)
    assert read_case(tmp_path).arcs["length_m"].sum() == pytest.approx(914.4, abs=0.5)


@pytest.mark.parametrize("seed", range(20))
def test_scribbles_give_a_sound_case(seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(0, 6, (12, 3, 2)) * 20 + rng.normal(0, [0, 1e-3, 0.05, 1][seed % 4], (12, 3, 2))
    homes = [tuple(place) for place in rng.integers(0, 20, (25, 2)) * 5.0]
    assert imported(points.tolist(), homes).consumers["peak_kw"].sum() == 500


def test_existing_pipes_are_carried_over_and_not_merged():
    streets = layer([[(0, 0), (50, 0)], [(50, 0), (120, 0)], [(120, 0), (200, 0)]], DN=["DN50", "DN32", None])
    arcs = imported(streets, [(200, 20)], existing_pipe_column="dn").arcs.query("kind == 'street'")
    assert dict(zip(arcs["length_m"].round(), arcs["existing_pipe"], strict=True)) == {
        50: "DN50",
        70: "DN32",
        80: None,
    }
    with pytest.raises(InputError, match="'DN7' is not in the catalogue"):
        imported(layer([MAIN], DN=["DN7"]), existing_pipe_column="DN")
