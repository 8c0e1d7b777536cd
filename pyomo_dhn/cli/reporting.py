"""The commands `report` and `compare`."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ..blocks.appearance import appearances_of
from ..blocks.tables import OPERATION
from ..case import InputError, Results, read_results
from ..case.results import PAGE_MARK, add_files, read_failures
from ..report import bundle
from ..report.comparison import MOST_VARIANTS, cautions, comparison_html, figure_rows
from ..report.files import write_new
from .messages import print_notes

#: What a page needs beside `OPERATION`, and the columns that name a node.
_NEEDED = {
    "arcs": ("from_node", "to_node", "length_m", "pipe", "inner_diameter_m", "cost"),
    "consumers": ("node", "peak_kw"),
    "producers": ("node",),
    "nodes": (),
}


def _whole_result(folder: Path) -> Results:
    """A saved result may have been edited since."""
    results = read_results(folder)
    problems = [
        f"{folder / 'summary.json'}: {key} is missing"
        for key in ("status", "total_cost", "built_length_m")
        if results.summary.get(key) is None
    ]
    for name, columns in _NEEDED.items():
        table = getattr(results, name)
        file = folder / f"{name}.csv"
        problems += [
            f"{file}: column {c!r} is missing" for c in (*columns, *OPERATION[name]) if c not in table
        ]
        for column in (c for c in columns if c.endswith("node") and c in table):
            strays = table[column][~table[column].isin(results.nodes["id"])]
            problems += [
                f"{file}, row {k + 2}: {column} {node!r} is not in nodes.csv" for k, node in strays.items()
            ]
    for name in appearances_of(results):
        if "id" not in results.tables[name]:
            problems.append(f"{folder / name}.csv: column 'id' is missing")
        if "by_period" in results.tables and f"{name}_by_period" not in results.tables:
            problems.append(f"{name}_by_period.csv: missing from {folder}")
    if problems:
        raise InputError(problems)
    return results


def report(options: Namespace) -> int:
    folder = options.result
    results = _whole_result(options.result)
    # Results that record no assumptions never listed their failures.
    if "assumptions" not in results.summary and (failures := read_failures(folder, results)) is not None:
        results = replace(results, tables=results.tables | {"failures": failures})
    names, notes = bundle.file_names(results.summary.get("crs"), results.nodes)
    print_notes(notes)
    add_files(folder, bundle.files(results, names))
    print(f"Wrote {', '.join(names)} in {folder}")
    return 0


def compare(options: Namespace) -> int:
    folders = [folder.resolve() for folder in options.results]
    if not 2 <= len(set(folders)) == len(folders) <= MOST_VARIANTS:
        raise InputError(f"compare takes 2 to {MOST_VARIANTS} different result folders")
    # As much of each path as tells them apart.
    for depth in range(1, 1 + max(len(folder.parts) for folder in folders)):
        if len(set(names := ["/".join(folder.parts[-depth:]) for folder in folders])) == len(folders):
            break
    variants = dict(zip(names, map(_whole_result, options.results), strict=True))
    write_new(options.out / "compare.html", comparison_html(variants), PAGE_MARK)
    print(
        pd.DataFrame(figure_rows(variants), columns=["", *names]).set_index("").to_string(index_names=False)
    )
    print_notes(cautions(variants), "warning")
    print(f"Open {options.out / 'compare.html'} for the inputs that differ, and the map.")
    return 0
