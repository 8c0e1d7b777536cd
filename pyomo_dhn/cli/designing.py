"""The commands that end in a result folder."""

from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..blocks import build_model, fix_pipes, results
from ..case import Case, InputError, check_result_folder, read_case, read_results, synthetic_case
from ..case.results import SUMMARY_FILE, set_aside
from ..design.solve import Request, solve
from ..engine.problem import Stop
from ..report import bundle
from .demo_town import demo_town
from .messages import INTERRUPTED, NO_DESIGN, fail, heartbeat, print_remarks, print_summary, progress


def design(options: Namespace) -> int:
    request = _request(
        options, method=options.method, seed=options.seed, time_limit=options.time_limit, gap=options.gap
    )
    if options.keep:
        _spare(options.keep, options.out, "kept")
        request = replace(request, keep=read_results(options.keep))
    with _never_stale(options.out, options.case):
        return _run(read_case(options.case), request, options.out)


def simulate(options: Namespace) -> int:
    request = _request(options)
    if options.design:
        _spare(options.design, options.out, "simulated")
    with _never_stale(options.out, options.case):
        case = read_case(options.case)
        given = options.design and read_results(options.design)
        return _run(case, request, options.out, lambda network: fix_pipes(network, given))


def demo(options: Namespace) -> int:
    request = _request(options, method=options.method, seed=options.seed, time_limit=options.time_limit)
    # The paper's method knows no periods, so it takes the paper's district.
    district = options.district or ("paper" if options.method == "paper" else "town")
    case = synthetic_case(seed=options.seed) if district == "paper" else demo_town(options.seed)
    if options.save_case:
        if options.save_case.resolve() == options.out.resolve():
            raise InputError(f"{options.out}: the case and the result need a folder each")
        check_result_folder(options.out)
        case.write(options.save_case)
        print(f"The case is in {options.save_case}")
    with _never_stale(options.out):
        return _run(case, request, options.out)


def _spare(design: Path, out: Path, use: str) -> None:
    if out.resolve() == design.resolve():
        raise InputError(f"{out}: --out would overwrite the design that is {use}; choose another folder")


@contextmanager
def _never_stale(out: Path, case: Path | None = None) -> Iterator[None]:
    """If the run ends without a new result, an earlier one in its folder is moved aside."""

    def mark() -> tuple[int, int] | None:
        return (
            ((status := (out / SUMMARY_FILE).stat()).st_ino, status.st_mtime_ns)
            if (out / SUMMARY_FILE).is_file()
            else None
        )

    before = mark()
    try:
        yield
    finally:
        if (
            before
            and mark() == before
            and not (case and case.resolve() == out.resolve())
            and (place := set_aside(out))
        ):
            progress(f"note: this run has no result. The earlier one is now in {place}.")


def _request(options: Namespace, **settings: object) -> Request:
    request = Request(**settings)  # type: ignore[arg-type]
    return request if options.quiet else replace(request, report=progress)


def _run(case: Case, request: Request, out: Path, given: Callable[[Any], None] | None = None) -> int:
    names, notes = bundle.file_names(case.settings.crs, case.nodes)
    check_result_folder(out, [*names, "cash_flow.csv"], case)
    print_remarks(case, notes)
    request.report(f"Building the model of {case.settings.name}")
    with heartbeat(request.report, request.began) as report:
        model = build_model(case, "valve" if request.method == "paper" else "demand")
        if given is not None:
            given(model.network)
        outcome = solve(model, replace(request, report=report))
    # A simulation that breaks a limit is still worth reading. A failed design is not.
    if outcome.feasible or (given is not None and outcome.x is not None):
        outcome.load()
        tables = results(model.network)
        tables.write(out, bundle.files(tables, names))
        print_summary(tables, out)
    if outcome.feasible:
        return 0
    message = outcome.message
    if given is not None and outcome.x is not None:
        message = "\n".join(["the pipes do not meet this case:", *outcome.figures["violations"]])
    return fail(INTERRUPTED if outcome.stop is Stop.interrupted else NO_DESIGN, message.replace("\n", "\n  "))
