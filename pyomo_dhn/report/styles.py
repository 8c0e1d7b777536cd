"""QGIS styles, which it reads from the table ``layer_styles`` of a GeoPackage."""

from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import pandas as pd

from .equipment import Equipment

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
#: The symbols that QGIS has a shape for, with its name and its size in mm. It draws any other as text.
_SHAPES = {"●": ("circle", "3.5"), "◆": ("diamond", "4"), "■": ("square", "3.5"), "★": ("star", "4")}
_INSTALLED = "0,95,153,255"
_NOT_INSTALLED = "196,201,209,255"
#: For each kind of symbol, its type and the class of its layer in QGIS.
_CLASSES = {
    "line": ("line", "SimpleLine"),
    "marker": ("marker", "SimpleMarker"),
    "text": ("marker", "FontMarker"),
}


def style_table(layers: dict[str, pd.DataFrame], equipment: dict[str, Equipment]) -> pd.DataFrame:
    """A default style for each layer. Built pipes have a colour and a width for each size."""
    styles = {
        "pipes": _by_size(layers["pipes"]),
        "arcs": _single("line", line_color="196,201,209,255", line_width="0.2"),
        "nodes": _single("marker", color="150,150,150,255", size="0.6", outline_style="no"),
        "consumers": _single("marker", name="square", color="29,37,48,255", size="1.4", outline_style="no"),
        "producers": _single(
            "marker", name="triangle", color="10,125,51,255", size="5", outline_color="255,255,255,255"
        ),
    }
    styles |= {name: _of_equipment(kind) for name, kind in equipment.items()}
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
    symbol_type, layer_class = _CLASSES[kind]
    symbol = SubElement(symbols, "symbol", name=str(len(symbols)), type=symbol_type, alpha="1")
    holder = SubElement(
        SubElement(symbol, "layer", {"class": layer_class, "enabled": "1"}), "Option", type="Map"
    )
    for name, value in options.items():
        SubElement(holder, "Option", name=name, value=value, type="QString")


def _single(kind: str, **options: str) -> Element:
    renderer = Element("renderer-v2", type="singleSymbol")
    _add_symbol(SubElement(renderer, "symbols"), kind, options)
    return renderer


def _mark(symbol: str, colour: str) -> tuple[str, dict[str, str]]:
    """The kind of symbol and its options."""
    if symbol not in _SHAPES:
        return "text", {"chr": symbol, "color": colour, "size": "4"}
    shape, size = _SHAPES[symbol]
    return "marker", {"name": shape, "color": colour, "size": size}


def _of_equipment(equipment: Equipment) -> Element:
    symbol = equipment.appearance.symbol
    if equipment.installed.all():
        kind, options = _mark(symbol, _INSTALLED)
        return _single(kind, **options)
    renderer = Element("renderer-v2", type="categorizedSymbol", attr="installed")
    categories = SubElement(renderer, "categories")
    symbols = SubElement(renderer, "symbols")
    # The category without a value takes all other rows.
    for value, label, colour in (("0", "not installed", _NOT_INSTALLED), ("", "installed", _INSTALLED)):
        SubElement(categories, "category", value=value, label=label, symbol=str(len(symbols)), render="true")
        _add_symbol(symbols, *_mark(symbol, colour))
    return renderer


def _by_size(pipes: pd.DataFrame) -> Element:
    renderer = Element("renderer-v2", type="categorizedSymbol", attr="pipe")
    categories = SubElement(renderer, "categories")
    symbols = SubElement(renderer, "symbols")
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
