"""Matplotlib plots, for notebooks."""

from typing import Any

import numpy as np

from ..case import InputError, Results
from ..extras import optional
from .geometry import background, drawing, node_numbers, stations
from .profile import pressure_profile
from .views import COLOURINGS, arc_values


def _axes(given: Any, size: tuple[float, float]) -> Any:
    if given is not None:
        return given
    return optional("matplotlib.pyplot", '"pyomo_dhn[plots]"').subplots(figsize=size, layout="constrained")[1]


def plot_map(results: Results, color: str = "size", ax: Any = None) -> Any:
    """Draw the network by "size", "temperature", "pressure", "velocity" or "gradient"."""
    if color not in COLOURINGS:
        raise InputError(f"color must be one of {', '.join(COLOURINGS)}, not {color!r}")
    ax, picture, values = _axes(ax, (9, 6)), drawing(results), arc_values(results)
    from matplotlib.collections import LineCollection, PolyCollection

    built = np.flatnonzero(values["size"].notna())
    unbuilt = [picture.lines[k] for k in np.flatnonzero(values["size"].isna())]
    ax.add_collection(LineCollection(unbuilt, colors="0.8", linewidths=0.7))
    widths = 0.7 + 3.3 * values["size"].iloc[built] / values["size"].max()
    pipes = LineCollection(
        [picture.lines[k] for k in built], linewidths=widths.tolist(), cmap="turbo", capstyle="round"
    )
    pipes.set_array(values[color].iloc[built])
    ax.add_collection(pipes)
    ax.figure.colorbar(pipes, ax=ax, label=COLOURINGS[color], shrink=0.7)
    for kind, shade, width in (
        ("street", "0.92", 4),
        ("obstacle", "#8db8dd", 1.5),
        ("building", "#b8ada0", 0.4),
    ):
        if shapes := background(results, kind):
            drawn = PolyCollection(shapes, fc="#e4ddd3") if kind == "building" else LineCollection(shapes)
            drawn.set(edgecolor=shade, linewidth=width, zorder=0)
            ax.add_collection(drawn, autolim=False)
    for frame, style in (
        (results.consumers, {"s": min(8, 2000 / max(len(results.consumers), 1)), "c": "0.15"}),
        (results.producers, {"s": 130, "c": "green", "marker": "^", "edgecolors": "white"}),
    ):
        ax.scatter(*picture.places[node_numbers(results, frame["node"])].T, zorder=3, **style)
    for name, places in stations(results, picture).items():
        there = results.tables[name].get("installed", np.ones(len(places))) > 0
        ax.scatter(
            *places[there].T,
            s=70,
            c="#005f99",
            marker="o" if name == "pumps" else "D",
            edgecolors="white",
            zorder=3,
        )
    ax.set(xlabel="distance from the plant, m", yticks=[]) if picture.schematic else ax.set(
        xlabel="m", aspect="equal"
    )
    return ax


def plot_profile(results: Results, ax: Any = None) -> Any:
    """Draw supply and return pressure from the plant to the critical consumer."""
    ax, (consumer, profile) = _axes(ax, (7, 4)), pressure_profile(results)
    for line, color in (("supply", "tab:red"), ("return", "tab:blue")):
        ax.plot(profile["distance_m"], profile[f"{line}_kpa"], ".-", color=color, label=line)
    for point in profile.dropna(subset="station").itertuples():
        ax.annotate(
            point.station, (point.distance_m, point.supply_kpa), ha="center", va="bottom", parse_math=False
        )
    pressure = "gauge pressure, kPa" if "least_kpa" in profile else "kPa above the plant's return"
    ax.set(xlabel="distance from the plant, m", ylabel=pressure)
    ax.set_title(f"To consumer {consumer}", parse_math=False)
    ax.legend()
    return ax
