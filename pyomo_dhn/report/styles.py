"""QGIS styles, which it reads from the table ``layer_styles`` of a GeoPackage."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

#: From the narrowest pipe to the widest, as on the page.
_RAMP = np.array(
    [
        (48, 18, 59),
        (70, 117, 237),
        (27, 207, 212),
        (82, 184, 46),
        (209, 184, 25),
        (251, 126, 33),
        (201, 41, 3),
    ]
)
_CLASSES = {"line": "SimpleLine", "marker": "SimpleMarker"}


def style_table(layers: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """A default style for each layer. Built pipes have a colour and a width for each size."""
    styles = {
        "pipes": _by_size(layers["pipes"]),
        "arcs": _single("line", line_color="196,201,209,255", line_width="0.2"),
        "nodes": _single("marker", color="150,150,150,255", size="0.6", outline_style="no"),
        "consumers": _single("marker", name="square", color="29,37,48,255", size="1.4", outline_style="no"),
        "producers": _single(
            "marker", name="triangle", color="10,125,51,255", size="5", outline_color="255,255,255,255"
        ),
        "pumps": _single("marker", name="circle", color="0,95,153,255", size="3.5"),
        "heat_exchangers": _single("marker", name="diamond", color="0,95,153,255", size="4"),
    }
    styles = {name: style for name, style in styles.items() if name in layers}
    return pd.DataFrame(
        {
            "f_table_catalog": "",
            "f_table_schema": "",
            "f_table_name": list(styles),
            "f_geometry_column": "geom",
            "styleName": list(styles),
            "styleQML": [_qml(renderer) for renderer in styles.values()],
            "styleSLD": "",
            "useAsDefault": True,
            "description": "",
            "owner": "",
            "ui": "",
            "update_time": pd.Timestamp.now().floor("s"),
        }
    )


def _qml(renderer: Element) -> str:
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    root.append(renderer)
    return tostring(root, encoding="unicode")


def _add_symbol(symbols: Element, kind: str, options: dict[str, str]) -> None:
    symbol = SubElement(symbols, "symbol", name=str(len(symbols)), type=kind, alpha="1")
    holder = SubElement(
        SubElement(symbol, "layer", {"class": _CLASSES[kind], "enabled": "1"}), "Option", type="Map"
    )
    for name, value in options.items():
        SubElement(holder, "Option", name=name, value=value, type="QString")


def _single(kind: str, **options: str) -> Element:
    renderer = Element("renderer-v2", type="singleSymbol")
    _add_symbol(SubElement(renderer, "symbols"), kind, options)
    return renderer


def _by_size(pipes: pd.DataFrame) -> Element:
    renderer = Element("renderer-v2", type="categorizedSymbol", attr="pipe")
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    names = pipes.sort_values("inner_diameter_m")["pipe"].unique()
    for k, (name, rank) in enumerate(zip(names, np.linspace(0, 1, len(names)), strict=True)):
        SubElement(categories, "category", value=name, label=name, symbol=str(k), render="true")
        colour = ",".join(f"{np.interp(rank, np.linspace(0, 1, len(_RAMP)), part):.0f}" for part in _RAMP.T)
        options = {
            "line_color": f"{colour},255",
            "line_width": f"{0.4 + 1.2 * rank:.2f}",
            "capstyle": "round",
        }
        _add_symbol(symbols, "line", options)
    return renderer
