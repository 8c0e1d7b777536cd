"""Matplotlib plots, for notebooks."""

from typing import Any

import numpy as np

from ..case import InputError, Results
from ..extras import optional
from .equipment import equipment_of
from .geometry import background, drawing, equipment_places, node_numbers
from .profile import pressure_profile
from .views import COLOURINGS, arc_values

#: The symbols that Matplotlib has a marker for.
_MARKERS = {"●": "o", "◆": "D", "■": "s", "★": "*"}


def _marker(symbol: str) -> Any:
    """Any other symbol is drawn by the outline of its text."""
    if symbol in _MARKERS:
        return _MARKERS[symbol]
    from matplotlib.textpath import TextPath
    from matplotlib.transforms import Affine2D

    # Text between dollar signs would be read as a formula.
    outline = TextPath((0, 0), symbol.replace("$", r"\$"))
    centre = outline.get_extents().get_points().mean(axis=0)
    return outline.transformed(Affine2D().translate(*-centre))


def _axes(given: Any, size: tuple[float, float]) -> Any:
    if given is not None:
        return given
    return optional("matplotlib.pyplot", '"pyomo_dhn[plots]"').subplots(figsize=size, layout="constrained")[1]


def plot_map(results: Results, color: str = "size", ax: Any = None) -> Any:
    """Draw the network by "size", "temperature", "pressure", "velocity" or "gradient"."""
    if color not in COLOURINGS:
        raise InputError(f"color must be one of {', '.join(COLOURINGS)}, not {color!r}")
    ax = _axes(ax, (9, 6))
    picture = drawing(results)
    values = arc_values(results)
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
    places = equipment_places(results, picture)
    for name, equipment in equipment_of(results).items():
        symbol = equipment.appearance.symbol
        ax.scatter(
            *places[name].T,
            s=70,
            c=["#005f99" if installed else "#c4c9d1" for installed in equipment.installed],
            marker=_marker(symbol),
            edgecolors="white" if symbol in _MARKERS else "none",  # an edge would hide thin strokes
            zorder=3,
        )
    if picture.schematic:
        ax.set(xlabel="distance from the plant, m", yticks=[])
    else:
        ax.set(xlabel="m", aspect="equal")
    return ax


def plot_profile(results: Results, ax: Any = None) -> Any:
    """Draw supply and return pressure from the plant to the critical consumer."""
    ax = _axes(ax, (7, 4))
    (consumer, profile) = pressure_profile(results)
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
