"""How long `import gis` takes, from reading three GeoPackages to the written case folder."""

import math
import sys
import tempfile
import time
from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely

from pyomo_dhn.importers.gis import import_gis

BLOCK_M = 100
ORIGIN = np.array([560_000, 5_560_000])


def write_town(folder: Path, count: int) -> list[Path]:
    """A grid of streets that cross without junctions, and ten houses to a block."""
    rng = np.random.default_rng(0)
    blocks = math.ceil(math.sqrt(count / 10))
    along = np.arange(0, blocks * BLOCK_M + 1, 20)
    lines = []
    for k in range(blocks + 1):
        line = np.column_stack([along, k * BLOCK_M + rng.uniform(-1, 1, len(along))])
        lines += [shapely.LineString(line + ORIGIN), shapely.LineString(line[:, ::-1] + ORIGIN)]
    x, y = (ORIGIN + BLOCK_M * rng.integers(blocks, size=(count, 2)) + rng.uniform(10, 90, (count, 2))).T
    layers = {
        "streets": {"geometry": lines},
        "buildings": {"kw": rng.uniform(5, 40, count), "geometry": shapely.box(x - 5, y - 4, x + 5, y + 4)},
        "plants": {"geometry": [shapely.Point(ORIGIN - 20)]},
    }
    for name, columns in layers.items():
        gpd.GeoDataFrame(columns, crs=25832).to_file(folder / f"{name}.gpkg")
    return [folder / f"{name}.gpkg" for name in layers]


if __name__ == "__main__":
    print("| Buildings | Arcs | Seconds | Processor seconds |\n|---|---|---|---|")
    for count in map(int, sys.argv[1:] or (3000, 30_000)):
        with tempfile.TemporaryDirectory() as scratch:
            files = write_town(Path(scratch), count)
            start, used = time.perf_counter(), time.process_time()
            case = import_gis(*files, load_column="kw", supply_c=80)
            case.write(Path(scratch) / "case")
            seconds, used = time.perf_counter() - start, time.process_time() - used
        print(f"| {count:,} | {len(case.arcs):,} | {seconds:.1f} | {used:.1f} |")
