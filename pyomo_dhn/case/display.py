"""A result at a glance, for a console or a notebook."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

#: The summary's figures that are shown, as far as it has them, each with its label and format.
_FIGURES = {
    "total_cost": ("total cost", ",.0f"),
    "investment": ("investment", ",.0f"),
    "net_present_value": ("net present value", ",.0f"),
    "gap": ("gap", ".1%"),
    "built_length_m": ("trench, m", ",.0f"),
    "heat_loss_kw": ("heat loss, kW", ",.1f"),
}
_PLANT_COLUMNS = ["id", "heat_kw", "supply_c", "return_c", "head_kpa"]
MOST_PLANTS = 10


def as_text(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    lines = [_title(summary), *(f"  {label}: {figure}" for label, figure in _figures(summary))]
    lines += [f"  {remark}" for remark in _remarks(summary)]
    return "\n".join([*lines, f"  {_contents(tables)}"])


def as_html(summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    rows = "".join(f"<tr><th>{label}</th><td>{figure}</td></tr>" for label, figure in _figures(summary))
    plants = tables["producers"].filter(items=_PLANT_COLUMNS)
    parts = [
        f"<p><strong>{escape(_title(summary))}</strong></p>",
        f"<table>{rows}</table>",
        plants.to_html(index=False, max_rows=MOST_PLANTS, float_format="{:,.1f}".format),
        *(f"<p>{escape(text)}</p>" for text in (*_remarks(summary), _contents(tables))),
    ]
    return f"<div>{''.join(parts)}</div>"


def _title(summary: Mapping[str, Any]) -> str:
    return f"Results of {summary.get('name', 'a district')}: {summary.get('status', 'no status')}"


def _figures(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    stated = {name: shown for name, shown in _FIGURES.items() if isinstance(summary.get(name), int | float)}
    return [(label, format(summary[name], style)) for name, (label, style) in stated.items()]


def _remarks(summary: Mapping[str, Any]) -> list[str]:
    violations = [f"violation: {text}" for text in summary.get("violations") or ()]
    return violations + [f"warning: {text}" for text in summary.get("warnings") or ()]


def _contents(tables: Mapping[str, pd.DataFrame]) -> str:
    return "tables, with their rows: " + ", ".join(f"{name} {len(table):,}" for name, table in tables.items())
