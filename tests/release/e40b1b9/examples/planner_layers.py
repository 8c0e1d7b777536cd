"""Write three small GIS layers with the usual flaws, to try `pyomo-dhn import gis` on."""

from pathlib import Path

import geopandas as gpd
from shapely import LineString, Point, box

streets = gpd.GeoDataFrame(
    [
        ("High Street", 1.3, LineString([(0, 0), (200, 0), (480, 0)])),
        ("High Street", 1.3, LineString([(200, 0), (0, 0)])),  # drawn twice
        ("Mill Lane", 1.0, LineString([(100, -60), (100, 120)])),  # crosses without a junction
        ("Church Road", 1.0, LineString([(100, 120), (200, 140), (300, 120), (300, 1)])),  # stops short
        ("New Close", 0.8, LineString([(380, 25), (380, 150)])),  # an island
    ],
    columns=["street", "surface", "geometry"],
)
places = [(x, y) for x in (50, 150, 200, 250, 340) for y in (-20, 22)]
places += [(80, 80), (160, 155), (240, 155), (400, 90), (400, 135)]
buildings = gpd.GeoDataFrame(
    {
        "id": [f"{k + 1:03}" for k in range(len(places))],
        "heat_kw": [15 + 7 * (k % 5) for k in range(len(places))],
        "geometry": [box(x - 6, y - 5, x + 6, y + 5) for x, y in places],
    }
)
plants = gpd.GeoDataFrame({"id": ["boiler house"], "geometry": [Point(-15, 10)]})

for name, layer, crs in (
    ("streets.geojson", streets, 4326),
    ("buildings.gpkg", buildings, 25832),
    ("plants.gpkg", plants, 25832),
):
    if Path(name).exists():
        raise SystemExit(f"{name} exists already; run this in an empty folder")
    layer.set_geometry(layer.translate(561_000, 5_568_000), crs=25832).to_crs(crs).to_file(name)

print("Wrote streets.geojson, buildings.gpkg and plants.gpkg. Now run:")
print(
    "pyomo-dhn import gis --streets streets.geojson --buildings buildings.gpkg --plants plants.gpkg "
    "--load-column heat_kw --cost-factor-column surface --supply-c 75 --out village"
)
print("pyomo-dhn design village --out village-design")
