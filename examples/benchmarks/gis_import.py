"""How long `import gis` takes, from reading three GeoPackages to the written case folder."""

import math
import sys
import tempfile
import time
from collections.abc import Callable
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


def deep_block(rng: np.random.Generator) -> list[tuple[float, float, float, float]]:
    """Terraces that run away from the street, or a closed front with one gateway and houses in its yard."""
    if rng.integers(2):
        return [(x, y, x + 9, y + 7) for x in (15, 45, 75) for y in range(8, 8 + 7 * rng.integers(4, 7), 7)]
    front = [(x, y, x + 12, y + 10) for x in range(8, 92, 12) for y in (8, 82) if (x, y) != (44, 8)]
    sides = [(x, y, x + 10, y + 16) for x in (8, 82) for y in range(18, 82, 16)]
    yard = [(x + rng.uniform(-2, 2), y + rng.uniform(-2, 2)) for x in (26, 45, 64) for y in (28, 46, 64)]
    return [*front, (48, 8, 56, 18), *sides, *((x, y, x + 9, y + 8) for x, y in yard)]


def write_town(folder: Path, count: int, seed: int = 0, block: Callable = block) -> list[Path]:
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
