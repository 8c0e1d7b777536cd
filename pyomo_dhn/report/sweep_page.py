"""A sweep's plot and table, above a comparison of its runs."""

import pandas as pd

from .comparison import Variants, comparison_html
from .markup import chart, paragraphs, section, table
from .page_data import cells
from .wording import Wording


def sweep_html(runs: pd.DataFrame, keys: list[str], variants: Variants) -> bytes:
    """The cost, or the net present value, over the first key, with a line for each value of the others."""
    words = Wording(next((results.summary for results in variants.values()), {}))
    figure = "net_present_value" if runs["net_present_value"].notna().any() else "total_cost"
    names = [", ".join(f"{key} = {row[key]}" for key in keys[1:]) for row in runs.to_dict("records")]
    lines = [
        {
            "name": name,
            "x": cells([words.shown(keys[0], x) for x in rows[keys[0]].tolist()]),
            "y": cells(rows[figure]),
        }
        for name, rows in runs.groupby(pd.Series(names), sort=False)
    ]
    shown = runs[[*keys, "status", figure, "built_length_m", "message"]].dropna(axis=1, how="all")
    designs = runs["total_cost"].count()
    cut = [
        f"Below are the first {len(variants)} of {designs:,} designs. `pyomo-dhn compare` takes any others."
    ]
    opening = section(
        "Runs", chart("plot"), table(shown, words), paragraphs(cut * int(designs > len(variants))), wide=True
    )
    plot = {"x": words.header(keys[0]), "y": words.header(figure), "lines": lines}
    return comparison_html(variants, "Sweep", opening, plot)
