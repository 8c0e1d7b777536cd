"""The commands that end in a result folder."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..blocks import build_model, fix_pipes, results
from ..case import Case, InputError, check_result_folder, read_case, read_results, synthetic_case
from ..design.solve import Request, solve
from ..engine.problem import Stop
from ..extras import optional
from ..report.layers import coordinate_system, layers_file
from ..report.page import report_html
from .messages import INTERRUPTED, NO_DESIGN, fail, print_notes, print_summary, progress

REPORT = "report.html"


def design(options: Namespace) -> int:
    request = _request(options, method=options.method, seed=options.seed, time_limit=options.time_limit)
    return _run(read_case(options.case), request, options.out)


def simulate(options: Namespace) -> int:
    request = _request(options)
    if options.design and options.out.resolve() == options.design.resolve():
        raise InputError(
            f"{options.out}: --out would overwrite the design that is simulated; choose another folder"
        )
    case, given = read_case(options.case), options.design and read_results(options.design)
    return _run(case, request, options.out, lambda network: fix_pipes(network, given))


def demo(options: Namespace) -> int:
    request = _request(options, method=options.method, seed=options.seed, time_limit=options.time_limit)
    case = synthetic_case(seed=options.seed)
    if options.save_case:
        if options.save_case.resolve() == options.out.resolve():
            raise InputError(f"{options.out}: the case and the result need a folder each")
        check_result_folder(options.out)
        case.write(options.save_case)
        print(f"The case is in {options.save_case}")
    return _run(case, request, options.out)


def _request(options: Namespace, **settings: object) -> Request:
    request = Request(**settings)  # type: ignore[arg-type]
    return request if options.quiet else replace(request, report=progress)


def _layer_files(case: Case) -> tuple[list[str], list[str]]:
    """The GIS files that this case can have, and why not if a user might expect them."""
    if not case.settings.crs or case.nodes["x"].isna().any():
        return [], []
    try:
        coordinate_system(case.settings.crs)
        optional("geopandas", '"pyomo_dhn[gis]"')
    except ImportError as error:
        return [], [f"no GeoPackage or GeoJSON is written: {error}"]
    return ["design.gpkg", "design.geojson"], []


def _run(case: Case, request: Request, out: Path, given: Callable[[Any], None] | None = None) -> int:
    layers, notes = _layer_files(case)
    check_result_folder(out, [REPORT, *layers], case)
    print_notes([*case.notes, *notes])
    print_notes(case.warnings, "warning")
    request.report(f"Building the model of {case.settings.name}")
    model = build_model(case, "valve" if request.method == "paper" else "demand")
    if given is not None:
        given(model.network)
    outcome = solve(model, request)
    # A simulation that breaks a limit is still worth reading. A failed design is not.
    if outcome.feasible or (given is not None and outcome.x is not None):
        outcome.load()
        tables = results(model.network)
        tables.write(
            out,
            {REPORT: report_html(tables)} | {name: layers_file(tables, Path(name).suffix) for name in layers},
        )
        print_summary(tables, out)
    if outcome.feasible:
        return 0
    message = outcome.message
    if given is not None and outcome.x is not None:
        message = "\n".join(["the pipes do not meet this case:", *outcome.figures["violations"]])
    return fail(INTERRUPTED if outcome.stop is Stop.interrupted else NO_DESIGN, message.replace("\n", "\n  "))
