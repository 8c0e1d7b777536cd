"""The plot of a sweep, as one HTML file."""

from html import escape

import pandas as pd


def sweep_html(table: pd.DataFrame, keys: list[str]) -> bytes:
    """The cost, or the net present value, over the first key, with a line for each value of the others."""
    import plotly.graph_objects as go

    figure = "net_present_value" if table["net_present_value"].notna().any() else "total_cost"
    names = (
        table[keys[1:]].astype(str).apply(lambda row: ", ".join(f"{k} = {v}" for k, v in row.items()), axis=1)
    )
    page = go.Figure(
        layout={"template": "simple_white", "xaxis_title": keys[0], "yaxis_title": figure.replace("_", " ")}
    )
    for name, rows in table.groupby(names if keys[1:] else lambda _: "", sort=False):
        x = [escape(value) if isinstance(value, str) else value for value in rows[keys[0]]]
        page.add_scatter(
            x=x, y=rows[figure].tolist(), name=escape(name), text=rows["run"].tolist(), mode="lines+markers"
        )
    return page.to_html(include_plotlyjs=True, config={"displaylogo": False}).encode()
