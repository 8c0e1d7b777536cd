"""The files that go with a result's tables."""

from pathlib import Path

import pandas as pd

from ..case import Results
from ..extras import optional
from .layers import coordinate_system, layers_file
from .page import report_html
from .workbook import workbook_file

REPORT = "report.html"
WORKBOOK = "design.xlsx"


def file_names(crs: str | None, nodes: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Those that a case or a result can have, and why not the GIS files if a user might expect them."""
    if not crs or "x" not in nodes or nodes["x"].isna().any():
        return [REPORT, WORKBOOK], []
    try:
        coordinate_system(crs)
        optional("geopandas", '"pyomo_dhn[gis]"')
    except ImportError as error:
        return [REPORT, WORKBOOK], [f"no GeoPackage or GeoJSON is written: {error}"]
    return [REPORT, WORKBOOK, "design.gpkg", "design.geojson"], []


def files(results: Results, names: list[str]) -> dict[str, bytes]:
    makers = {REPORT: report_html, WORKBOOK: workbook_file}
    return {
        name: makers[name](results) if name in makers else layers_file(results, Path(name).suffix)
        for name in names
    }
