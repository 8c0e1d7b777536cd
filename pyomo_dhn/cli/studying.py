"""The commands `sweep`, `risk` and `outages`."""

import json
from argparse import Namespace
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from ..blocks.appearance import BUILT_IN
from ..case import Case, InputError, Results, read_case, read_results
from ..case.doubts import named
from ..case.results import FAILURE_COLUMNS, add_files
from ..case.writing import csv_bytes
from ..extras import optional
from ..report import bundle
from ..report.files import write_new
from ..report.risk_page import risk_rows
from ..studies.failures import check_outages
from ..studies.risking import risk as run_risk
from ..studies.sweeping import sweep as run_sweep
from ..studies.sweeping import warnings_of
from .messages import MOST_NAMED, NO_DESIGN, fail, print_notes, print_remarks, progress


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


@contextmanager
def _executor(cluster: str | None) -> Iterator[Executor | None]:
    if not cluster:
        yield None
        return
    distributed = optional("distributed", '"pyomo_dhn[cluster]"')
    try:
        client = distributed.Client(cluster)
    except ValueError as error:
        raise InputError(f"--cluster {cluster}: {error}") from None
    with client:
        yield client.get_executor(pure=False)


def risk(options: Namespace) -> int:
    case = read_case(options.case)
    design = read_results(options.design)
    print_remarks(case)
    with _executor(options.cluster) as executor:
        found = run_risk(
            case,
            design,
            options.draws,
            options.out,
            seed=options.seed,
            executor=executor,
            workers=options.workers,
            report=(lambda _: None) if options.quiet else progress,
        )
    print(f"Net present value in {options.draws:,} draws: {case.settings.name}")
    for label, figure in (
        *risk_rows(found.summary),
        ("Most at stake", named(found.consumers["id"][:MOST_NAMED])),
    ):
        print(f"  {label:<26} {figure.replace('−', '-')}")
    print_notes(found.summary["warnings"], "warning")
    print(f"The draws are in {options.out / 'risk.csv'}. Open {options.out / 'risk.html'} for their spread.")
    return 0


def sweep(options: Namespace) -> int:
    case = read_case(options.case)
    grid = _grid(options.vary)
    print_notes(note for note in case.notes if note not in case.warnings)
    print_notes(warnings_of(case, grid), "warning")
    with _executor(options.cluster) as executor:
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


def _made_for(design: Results, case: Case) -> bool:
    """Whether the result has this case's settings, loads and stations, as far as it records them."""
    given = design.summary.get("assumptions", {})
    ids = [
        [
            [] if table is None else list(table["id"])
            for table in (design.tables.get(name), getattr(case, name))
        ]
        for name in BUILT_IN
    ]
    return (
        all(given.get(key, value) == value for key, value in vars(case.settings).items())
        and list(design.consumers["peak_kw"]) == list(case.consumers["peak_kw"])
        and all(own == other for own, other in ids)
    )


def outages(options: Namespace) -> int:
    case = read_case(options.case)
    design = read_results(options.design)
    beside = options.out.resolve() == options.design.resolve()
    if beside and "failures" in design.tables and not _made_for(design, case):
        raise InputError(
            f"{options.out}: holds the failures of the case that it was designed for; choose another --out"
        )
    table = check_outages(case, design, (lambda _: None) if options.quiet else progress)
    if (table["kind"] == "intact").any():
        print_notes(
            ["the design falls short of this case even without a failure; simulate says why"], "warning"
        )
    if beside and _made_for(design, case):
        checked = replace(design, tables=design.tables | {"failures": table})
        add_files(options.out, bundle.files(checked, [bundle.REPORT, bundle.WORKBOOK]), {"failures": table})
    else:
        write_new(options.out / "failures.csv", csv_bytes(table), ",".join(FAILURE_COLUMNS).encode())
        print_notes(
            [f"the report shows failures that are checked on its own case, with --out {options.design}."]
        )
    print(table.head(10).to_string(index=False, float_format="{:,.2f}".format))
    print(f"All {len(table):,} failures are in {options.out / 'failures.csv'}")
    return 0
