"""The spread of a design's net present value, and the customers who matter most."""

from html import escape
from typing import Any

import pandas as pd

from .columns import cells
from .markup import chart, document, grid, pairs_table, paragraphs, section, table
from .wording import Wording

FIGURES = ("value_if_all_sign", "mean", "standard_deviation", "p05", "p50", "p95", "chance_of_loss")
MOST_CONSUMERS = 15


def risk_rows(summary: dict[str, Any]) -> list[tuple[str, str]]:
    words = Wording({"assumptions": summary})
    return [(words.label(name), words.figure(name, summary[name])) for name in FIGURES]


def risk_html(draws: pd.DataFrame, consumers: pd.DataFrame, summary: dict[str, Any]) -> bytes:
    words = Wording({"assumptions": summary})
    lead = f"The net present value in {summary['draws']:,} draws of who signs. The mains and plants stay as designed."
    stakes = table(consumers.rename(columns={"id": "consumer"}), words, MOST_CONSUMERS)
    body = [
        f"<h1>{escape(summary['name'])}</h1>",
        paragraphs([lead], "lead"),
        paragraphs(summary["warnings"], "remark"),
        grid(section("Figures", pairs_table(risk_rows(summary))), section("Spread", chart("spread"))),
        section("Customers who matter most", stakes, wide=True),
    ]
    data = {"values": cells(draws["net_present_value"].dropna()), "title": words.header("net_present_value")}
    return document(f"{summary['name']}: risk", "".join(body), data, ["risk.js"])
