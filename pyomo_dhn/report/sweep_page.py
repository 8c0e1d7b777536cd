"""A sweep's plot and table, above a comparison of its runs."""

from typing import Any

import pandas as pd

from ..case import Results
from .columns import cells
from .comparison import comparison_html
from .markup import chart, paragraphs, section, table
from .wording import RUN_STATUS, Wording, is_missing

Point = dict[str, Any]


def sweep_html(runs: pd.DataFrame, keys: list[str], designs: list[tuple[Point, Results]]) -> bytes:
    """The cost, or the net present value, over the first key, with a line for each value of the others."""
    words = Wording(next((results.summary for _, results in designs), {}))
    figure = "net_present_value" if runs["net_present_value"].notna().any() else "total_cost"
    shown = runs[["status", figure, "built_length_m", "message"]].dropna(axis=1, how="all")
    shown["status"] = shown["status"].map(RUN_STATUS)
    shown.insert(0, "run", [_name(point, words) for point in runs[keys].to_dict("records")])
    count = runs["total_cost"].count()
    cut = f"Below are the first {len(designs)} of {count:,} designs. `pyomo-dhn compare` takes any others."
    remark = paragraphs([cut] if count > len(designs) else [])
    opening = section("Runs", chart("plot"), table(shown, words, len(shown)), remark, wide=True)
    variants = {_name(point, words): results for point, results in designs}
    return comparison_html(variants, "Sweep", opening, _plot(runs, keys, figure, words))


def _name(point: Point, words: Wording) -> str:
    return ", ".join(f"{words.label(key)}: {words.choice(key, value)}" for key, value in point.items())


def _plot(runs: pd.DataFrame, keys: list[str], figure: str, words: Wording) -> dict[str, Any]:
    """Numbers rise along the axis. A value that is not set comes last, and makes the axis one of categories."""
    across = keys[0]
    if pd.api.types.is_numeric_dtype(runs[across]):
        runs = runs.sort_values(across, kind="stable")
    values = runs[across].tolist()
    numeric = not any(is_missing(value) or isinstance(value, str) for value in values)
    x = [words.shown(across, value) if numeric else words.choice(across, value) for value in values]
    names = [_name({key: row[key] for key in keys[1:]}, words) for row in runs.to_dict("records")]
    lines = [
        {"name": name, "x": cells(rows["x"]), "y": cells(rows[figure])}
        for name, rows in runs.assign(x=x).groupby(pd.Series(names, runs.index), sort=False)
    ]
    return {"x": words.header(across), "y": words.header(figure), "lines": lines}
