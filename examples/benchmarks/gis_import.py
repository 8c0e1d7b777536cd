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


def block(rng: np.random.Generator) -> list[tuple[float, float, float, float]]:
    """The footprints of one block: detached houses, two terraces with rear houses, or a courtyard with a gateway."""
    kind, rows = rng.integers(3), (8, 80)
    if kind == 0:
        places = [(x + rng.uniform(-3, 3), y + rng.uniform(0, 3)) for x in (12, 44, 76) for y in (8, 44, 78)]
        return [(x, y, x + 11, y + 9) for x, y in places]
    houses = [(x, y, x + 12, y + 12) for x in range(8, 92, 12) for y in rows]
    if kind == 2:
        houses += [(x, y, x + 12, y + 20) for x in rows for y in (20, 40, 60) if (x, y) != (8, 40)]
        houses += [(8, 44, 20, 60)]
    return [*houses, *((x, y, x + 10, y + 9) for x, y in ((32, 30), (58, 58)))]


def write_town(folder: Path, count: int, seed: int = 0) -> list[Path]:
    """A grid of streets that cross without junctions, turned off the compass's axes."""
    rng, houses = np.random.default_rng(seed), []
    blocks = math.ceil(math.sqrt(count / 14))
    for corner in np.ndindex(blocks, blocks):
        houses += [shapely.box(*(BLOCK_M * np.tile(corner, 2) + bounds)) for bounds in block(rng)]
    along, lines = np.arange(0, blocks * BLOCK_M + 1, 20), []
    for k in range(blocks + 1):
        line = np.column_stack([along, k * BLOCK_M + rng.uniform(-1, 1, len(along))])
        lines += [shapely.LineString(line), shapely.LineString(line[:, ::-1])]

    def placed(shapes: list) -> np.ndarray:
        return shapely.transform(shapes, lambda xy: xy @ [[0.96, 0.28], [-0.28, 0.96]] + ORIGIN)

    layers = {
        "streets": {"geometry": placed(lines)},
        "buildings": {"kw": rng.uniform(5, 40, len(houses[:count])), "geometry": placed(houses[:count])},
        "plants": {"geometry": placed([shapely.box(-35, 10, -10, 30)])},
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
        print(f"| {len(case.consumers):,} | {len(case.arcs):,} | {seconds:.1f} | {used:.1f} |")
