"""A small quarter with streets, a shared service and a way round, for the tests of the map.

      F ---- E ---- D -- (school)        F to D is Parkweg, and is not built.
      |             |                    A to F has an id, and no name.
(P) - A ---- B ---- C -- (7)             A to C is Mühlenstraße, and C to D has a name like a formula.
             |
             Y                           The shop and the flat share the service from B to Y.
      (shop)   (flat)
"""

import math

import pandas as pd

import pyomo_dhn as dhn

EAST = 500_000
NORTH = 5_500_000
FORMULA = '=Ring, "Ost" <img src=x>'
NODES = {
    "P": (-50, 0), "A": (0, 0), "B": (150, 0), "C": (300, 0), "D": (300, 120), "E": (150, 150), "F": (0, 150),
    "Y": (150, -30), "H1": (120, -60), "H2": (180, -60), "H3": (340, 120), "H4": (340, 0),
}  # fmt: skip
#: The water runs against the direction of `mill_2`, whose geometry in turn runs from its end to its start.
ARCS = [
    ("feed_1", "P", "A", "feed", None, None),
    ("mill_1", "A", "B", "street", "Mühlenstraße", "s1"),
    ("mill_2", "C", "B", "street", "Mühlenstraße", "s1"),
    ("ring_1", "C", "D", "street", FORMULA, "s2"),
    ("lane_1", "A", "F", "street", None, "s9"),
    ("park_1", "F", "E", "street", "Parkweg", "s3"),
    ("park_2", "E", "D", "street", "Parkweg", "s3"),
    ("yard_1", "B", "Y", "service", None, None),
    ("to_shop", "Y", "H1", "service", None, None),
    ("to_flat", "Y", "H2", "service", None, None),
    ("to_school", "D", "H3", "service", None, None),
    ("to_7", "C", "H4", "service", None, None),
]
SHOP_OUTLINE = [(90, -100), (140, -100), (140, -59), (90, -59), (90, -100)]


def _wkt(points):
    return "(" + ", ".join(f"{EAST + x} {NORTH + y}" for x, y in points) + ")"


def quarter(**settings):
    nodes = pd.DataFrame(
        [(id_, EAST + x, NORTH + y) for id_, (x, y) in NODES.items()], columns=["id", "x", "y"]
    )
    arcs = pd.DataFrame(ARCS, columns=["id", "from_node", "to_node", "kind", "street_name", "street_id"])
    arcs["length_m"] = [math.dist(NODES[start], NODES[end]) for _, start, end, *_ in ARCS]
    arcs["geometry"] = arcs["id"].map({"mill_2": "LINESTRING " + _wkt([NODES["B"], NODES["C"]])})
    consumers = pd.DataFrame(
        {
            "id": ["shop", "flat", "school", "7"],
            "node": ["H1", "H2", "H3", "H4"],
            "peak_kw": [60, 15, 400, 150],
            **{f"survey_{k}": "none" for k in range(25)},
            "owner": ["Bäckerei Groß", "shop", "the town", "the town"],
        }
    )
    streets = ["LINESTRING " + _wkt([NODES[name] for name in "ABCDEFA"])]
    shapes = pd.DataFrame(
        {"kind": ["street", "building"], "geometry": [*streets, f"POLYGON ({_wkt(SHOP_OUTLINE)})"]}
    )
    return dhn.Case(
        nodes=nodes,
        arcs=arcs,
        consumers=consumers,
        producers=pd.DataFrame({"id": ["boiler"], "node": "P", "supply_c": 80}),
        settings=dhn.Settings(
            crs="EPSG:25832", max_gradient_pa_per_m=250, max_velocity_m_per_s=1.5, **settings
        ),
        map_shapes=shapes,
    )
