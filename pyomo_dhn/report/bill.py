"""The bill of materials: mains and services by size, with the digging apart, and the substations."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..case import Results
from .markup import MOST_ROWS, paragraphs, section, table
from .wording import Wording

_PARTS = ("pipe_cost", "civil_cost")
#: The upper ends of the classes of substations, in kW.
_SUBSTATION_KW = (15, 30, 50, 100, 200, 500, 1000, np.inf)


def bill_of_materials(results: Results) -> pd.DataFrame:
    """The pipe to be bought, so without what stays in the ground. Mains come before services."""
    bought = _bought(results)
    bought["use"] = np.where(_is_service(results, bought), "service", "main")
    sums = ["length_m", "cost"]
    if "civil_cost" in bought:
        bought["pipe_cost"] = bought["cost"] - bought["civil_cost"]
        sums[1:1] = _PARTS
    bill = bought.groupby(["use", "pipe"]).agg(
        inner_diameter_m=("inner_diameter_m", "first"),
        arcs=("id", "count"),
        **{name: (name, "sum") for name in sums},
    )
    return bill.sort_values(["use", "inner_diameter_m"]).reset_index()


def substations(results: Results) -> pd.DataFrame | None:
    """Those of the connected consumers, in classes of size. None where the case does not price them by size."""
    if "substation_cost" not in results.consumers:
        return None
    consumers = results.consumers.reindex(
        columns=["peak_kw", "connected", "connection_cost", "substation_cost"]
    )
    consumers = consumers[(consumers["connected"] != 0) & (consumers["peak_kw"] > 0)]
    edges = (0, *_SUBSTATION_KW)
    labels = [f"{low} to {high} kW" for low, high in zip(edges[:-2], edges[1:-1], strict=True)]
    size = pd.cut(consumers["peak_kw"], edges, labels=[*labels, f"over {edges[-2]} kW"])
    bill = consumers.groupby(size.rename("size"), observed=True).agg(
        substations=("peak_kw", "count"),
        connected_kw=("peak_kw", "sum"),
        substation_cost=("substation_cost", "sum"),
        connection_cost=("connection_cost", "sum"),
    )
    bill["cost"] = bill["substation_cost"] + bill["connection_cost"]
    return bill.reset_index().astype({"size": object})


def bill_sheets(results: Results) -> dict[str, pd.DataFrame]:
    """By title, for the workbook."""
    sheets = {"Bill of materials": bill_of_materials(results), "Substations": substations(results)}
    return {title: sheet for title, sheet in sheets.items() if sheet is not None}


def bill_section(results: Results, words: Wording) -> str:
    parts = list(_pipe_tables(results, words))
    remark = "Each metre of trench holds a supply and a return pipe." if parts else "No new pipe is needed."
    by_size = substations(results)
    if by_size is not None and len(by_size):
        parts.append("<h3>Substations</h3>" + _summed(by_size, list(by_size.columns[1:]), words))
    return section("Bill of materials", *parts, paragraphs([remark]))


def _pipe_tables(results: Results, words: Wording) -> Iterator[str]:
    bill = bill_of_materials(results)
    bill = bill.rename(columns={"length_m": "trench_m", "arcs": "sections", "inner_diameter_m": "bore_mm"})
    bill["bore_mm"] *= 1e3
    sums = [name for name in ("sections", "trench_m", *_PARTS, "cost") if name in bill]
    for use, rows in bill.groupby("use", sort=False):
        yield f"<h3>{str(use).capitalize()}s</h3>" + _summed(rows.drop(columns="use"), sums, words)


def _summed(rows: pd.DataFrame, sums: list[str], words: Wording) -> str:
    last = {rows.columns[0]: "Sum"} | {name: rows[name].sum() for name in sums}
    summed = pd.concat([rows.tail(MOST_ROWS), pd.DataFrame([last])], ignore_index=True)
    return table(summed, words, len(summed), total=True)


def _bought(results: Results) -> pd.DataFrame:
    """A row for each dig, so two for an arc with an interim pipe."""
    built = results.arcs[results.arcs["pipe"].notna() & (results.arcs.get("action") != "kept")].copy()
    if "interim_pipe" not in built:
        return built
    first = built[built["interim_year"].notna()]
    bores = results.tables["arcs_by_period"].groupby("pipe")["inner_diameter_m"].first()
    interim = first.assign(
        pipe=first["interim_pipe"],
        inner_diameter_m=first["interim_pipe"].map(bores),
        cost=first["interim_cost"],
    )  # its digging costs the same as the later pipe's
    return pd.concat([built, interim], ignore_index=True)


def _is_service(results: Results, arcs: pd.DataFrame) -> pd.Series:
    """A plant's feed is a main, whatever its `kind`."""
    at_plant = arcs[["from_node", "to_node"]].isin(set(results.producers["node"])).any(axis=1)
    to_consumer = arcs["to_node"].isin(results.consumers["node"])
    is_feed = arcs["to_node"].isin(results.producers["node"]) | (at_plant & ~to_consumer)
    return (arcs.reindex(columns=["kind"])["kind"] == "service") & ~is_feed
