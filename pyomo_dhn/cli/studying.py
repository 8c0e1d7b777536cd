"""The commands `sweep` and `outages`."""

import json
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ..case import InputError, read_case, read_results
from ..case.results import FAILURE_COLUMNS, add_files
from ..case.writing import csv_bytes
from ..extras import optional
from ..report import bundle
from ..report.files import write_new
from ..studies.failures import check_outages
from ..studies.sweeping import sweep as run_sweep
from .messages import NO_DESIGN, fail, print_notes, progress


def _grid(arguments: list[str]) -> dict[str, list[Any]]:
    def value(text: str) -> Any:
        try:
            return json.loads("null" if text.casefold() == "none" else text)
        except ValueError:
            return text

    grid = {}
    for argument in arguments:
        key, _, listed = (part.strip() for part in argument.partition("="))
        if not listed or key in grid:
            raise InputError(f"--vary {argument}: write each key once, as in --vary max_head_kpa=400,600,800")
        grid[key] = [value(text.strip()) for text in listed.split(",")]
    return grid


def sweep(options: Namespace) -> int:
    case, grid = read_case(options.case), _grid(options.vary)
    print_notes(case.notes)
    with ExitStack() as stack:
        executor = None
        if options.cluster:
            distributed = optional("distributed", '"pyomo_dhn[cluster]"')
            try:
                executor = stack.enter_context(distributed.Client(options.cluster)).get_executor(pure=False)
            except ValueError as error:
                raise InputError(f"--cluster {options.cluster}: {error}") from None
        settings = {"executor": executor, "workers": options.workers, "time_limit": options.time_limit}
        table = run_sweep(
            case, grid, options.out, report=(lambda _: None) if options.quiet else progress, **settings
        )
    shown = table[[*grid, "status", "total_cost", "net_present_value", "built_length_m"]].dropna(
        axis=1, how="all"
    )
    print(
        shown.head(40).to_string(
            index=False, float_format=lambda x: f"{x:,.0f}" if abs(x) >= 1e3 else f"{x:g}"
        )
    )
    print(f"The table and its plot are in {options.out}")
    return (
        0
        if table["total_cost"].notna().any()
        else fail(NO_DESIGN, f"no run gave a design: {table['message'][0]}")
    )


def outages(options: Namespace) -> int:
    case, design = read_case(options.case), read_results(options.design)
    table = check_outages(case, design, (lambda _: None) if options.quiet else progress)
    if options.out.resolve() == options.design.resolve():
        checked = replace(design, tables=design.tables | {"failures": table})
        add_files(options.out, bundle.files(checked, [bundle.REPORT, bundle.WORKBOOK]), {"failures": table})
    else:
        write_new(options.out / "failures.csv", csv_bytes(table), ",".join(FAILURE_COLUMNS).encode())
        print_notes([f"with --out {options.design}, the design's report shows these failures too."])
    print(table.head(10).to_string(index=False, float_format="{:,.2f}".format))
    print(f"All {len(table):,} failures are in {options.out / 'failures.csv'}")
    return 0
