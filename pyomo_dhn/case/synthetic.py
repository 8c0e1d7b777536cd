"""Made-up districts of any size, for examples, tests and benchmarks."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from .case import Case
from .errors import InputError, shown
from .pipes import Pipe
from .rules import MAX_CONSUMERS
from .settings import Settings

MAX_PLANTS = 64
# At 160 buildings, these give 126 crossings and 150 streets.
_CROSSINGS_PER_BUILDING = 0.79
_STREETS_PER_CROSSING = 1.19


@dataclass(frozen=True)
class _Style:
    block_m: float
    supply_c: tuple[float, float]  # plants alternate
    plant_radius: float  # 1 is the district's edge
    settings: Settings
    pipes: tuple[Pipe, ...] | None


# The paper's Table 2 prices one pipe, and a trench holds two.
_PAPER_PRICES = {32: 2202, 65: 2218, 100: 2258, 150: 2448, 200: 2461, 300: 2665, 400: 2922}
_STYLES = {
    "paper": _Style(
        block_m=96.0,
        supply_c=(70.0, 65.0),
        plant_radius=1.0,
        settings=Settings(
            ambient_c=-8.0,
            friction="cheng",
            heat_tolerance=0.05,
            friction_per_w=1e5,
            electricity_per_kwh=0.0,
            heat_per_kwh=0.0,
        ),
        pipes=tuple(Pipe(f"D{mm}", mm / 1e3, 2.0 * price) for mm, price in _PAPER_PRICES.items()),
    ),
    "town": _Style(
        block_m=45.0,
        supply_c=(80.0, 75.0),
        plant_radius=0.5,  # keeps the longest run within the limit on head
        settings=Settings(
            design_supply_c=65.0, design_return_c=40.0, max_gradient_pa_per_m=250.0, max_head_kpa=1000.0
        ),
        pipes=None,
    ),
}


def synthetic_case(consumers: int = 160, plants: int = 2, seed: int = 0, style: str = "paper") -> Case:
    """A street grid with loops and one service pipe a building. The same arguments give the same case.

    "paper" has the paper's settings and pipes. "town" has shorter blocks, the default prices, the
    built-in catalogue and a planner's limits. Any one plant has the capacity for the whole district.
    """
    _check_arguments(consumers, plants, seed, style)
    look = _STYLES[style]
    random = np.random.default_rng(seed)
    count = max(_CROSSINGS_PER_BUILDING * consumers, plants, 4)
    rows = max(2, round(math.sqrt(count / 1.5)))
    grid = np.arange(rows * math.ceil(round(count) / rows)).reshape(-1, rows)
    crossings = look.block_m * (np.argwhere(grid >= 0) + random.uniform(-0.28, 0.28, (grid.size, 2)))
    streets = _streets(grid, random)

    served_from = random.integers(grid.size, size=consumers)
    direction = random.uniform(0, 2 * np.pi, consumers)
    distance = random.uniform(12, 30, consumers)
    buildings = crossings[served_from] + distance[:, None] * np.c_[np.cos(direction), np.sin(direction)]
    xy = np.vstack([crossings, buildings]).round(2)
    ends = np.vstack([streets, np.c_[served_from, grid.size + np.arange(consumers)]])
    peak_kw = _loads(consumers, random)

    node = np.array(_ids("n", len(xy)), dtype=object)
    return Case(
        nodes=pd.DataFrame({"id": node, "x": xy[:, 0], "y": xy[:, 1]}),
        arcs=pd.DataFrame(
            {
                "id": _ids("a", len(ends)),
                "from_node": node[ends[:, 0]],
                "to_node": node[ends[:, 1]],
                "length_m": np.hypot(*(xy[ends[:, 0]] - xy[ends[:, 1]]).T).round(2),
            }
        ),
        consumers=pd.DataFrame(
            {
                "id": _ids("c", consumers),
                "node": node[grid.size :],
                "peak_kw": peak_kw,
                "radiator_exponent": np.where(peak_kw == 5, 1.42, 1.2),
            }
        ),
        producers=pd.DataFrame(
            {
                "id": [f"plant{i + 1}" for i in range(plants)],
                "node": node[_plant_sites(grid, plants, look.plant_radius)],
                "supply_c": np.resize(look.supply_c, plants),
                "max_kw": 100.0 * math.ceil(2 * peak_kw.sum() / 100),  # room for the heat loss
            }
        ),
        pipes=look.pipes,
        settings=look.settings.changed(name=f"synthetic-{style}-{consumers}"),
    )


def _check_arguments(consumers: int, plants: int, seed: int, style: str) -> None:
    ranges = {"consumers": (consumers, 2, MAX_CONSUMERS), "plants": (plants, 1, MAX_PLANTS)}
    faults = [
        f"{name} must be a whole number from {low} to {high:,}, not {shown(value)}"
        for name, (value, low, high) in ranges.items()
        if not (isinstance(value, Integral) and low <= value <= high)
    ]
    if not (isinstance(seed, Integral) and seed >= 0):
        faults.append(f"seed must be a whole number, 0 or more, not {shown(seed)}")
    if style not in _STYLES:
        faults.append(f"style must be {' or '.join(map(repr, _STYLES))}, not {shown(style)}")
    if faults:
        raise InputError(faults)


def _ids(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i}" for i in range(count)]


def _streets(grid: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """A random spanning tree of the grid, by Kruskal's method, and further sides that close loops."""
    sides = np.vstack(
        [np.c_[grid[:-1].ravel(), grid[1:].ravel()], np.c_[grid[:, :-1].ravel(), grid[:, 1:].ravel()]]
    )
    leader = list(range(grid.size))

    def root(node: int) -> int:
        while leader[node] != node:
            leader[node] = leader[leader[node]]
            node = leader[node]
        return node

    tree = []
    spare = []
    for side in random.permutation(len(sides)).tolist():
        a, b = map(root, sides[side].tolist())
        if a == b:
            spare.append(side)
        else:
            leader[a] = b
            tree.append(side)
    loops = random.permutation(spare)[: round(_STREETS_PER_CROSSING * grid.size) - len(tree)]
    return sides[sorted(tree + loops.tolist())]


def _loads(consumers: int, random: np.random.Generator) -> np.ndarray:
    """Fixed shares of three kinds of building, so that the total does not depend on the seed."""
    large = round(consumers * 4 / 160)
    small = round(consumers * 77 / 160)
    return random.permutation(np.repeat([50.0, 5.0, 15.0], [large, small, consumers - large - small]))


def _plant_sites(grid: np.ndarray, plants: int, radius: float) -> list[int]:
    """Distinct crossings, spread evenly around an ellipse."""
    places = np.argwhere(grid >= 0)
    centre = (np.array(grid.shape) - 1) / 2
    sites: list[int] = []
    for angle in np.pi + 2 * np.pi * np.arange(plants) / plants:
        distance = np.hypot(*(places - centre * (1 + radius * np.array([np.cos(angle), np.sin(angle)]))).T)
        distance[sites] = np.inf
        sites.append(int(distance.round(6).argmin()))
    return sites
