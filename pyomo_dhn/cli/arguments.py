"""The commands and their flags."""

import argparse
import math
from importlib import import_module
from pathlib import Path

from .._version import __version__

METHODS = ("auto", "continuation", "paper")


def _seconds(text: str) -> float:
    if not 0 <= float(text) < math.inf:
        raise ValueError
    return float(text)


def _whole(text: str) -> int:
    if int(text) < 0:
        raise ValueError
    return int(text)


def _share(text: str) -> float:
    if not 0 <= (share := float(text.rstrip("%")) / (100 if text.endswith("%") else 1)) < 1:
        raise ValueError
    return share


def _port(text: str) -> int:
    if not 0 <= int(text) < 2**16:
        raise ValueError
    return int(text)


# argparse names the function in its message: "invalid number of seconds value".
_seconds.__name__ = "number of seconds"
_whole.__name__ = "non-negative whole number"
_share.__name__ = "share (2 % is 0.02)"
_port.__name__ = "port"


def _solving(command: argparse.ArgumentParser, seed: str) -> None:
    command.add_argument("--method", choices=METHODS, default="auto", help="how the layout is found (auto)")
    command.add_argument(
        "--time-limit", type=_seconds, metavar="S", help="stop after S seconds, with the best design so far"
    )
    command.add_argument("--seed", type=_whole, default=0, metavar="N", help=f"of {seed} (0)")


def _parallel(command: argparse.ArgumentParser) -> None:
    command.add_argument("--workers", type=_whole, metavar="N", help="local processes (one for each core)")
    command.add_argument("--cluster", metavar="ADDRESS", help="a Dask scheduler to use instead")


def _risk_flags(risk: argparse.ArgumentParser) -> None:
    risk.add_argument("case", type=Path, metavar="CASE", help="a case folder with a tariff and a take_up")
    risk.add_argument(
        "--design", type=Path, required=True, metavar="RESULT_DIR", help="whose mains and plants to keep"
    )
    risk.add_argument("--draws", type=_whole, default=200, metavar="N", help="of who signs (200)")
    risk.add_argument("--seed", type=_whole, default=0, metavar="N", help="of the draws (0)")
    risk.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="draws found here are not repeated"
    )
    _parallel(risk)


def _year_flags(year: argparse.ArgumentParser) -> None:
    year.add_argument("case", type=Path, metavar="CASE", help="a case folder")
    year.add_argument("--out", type=Path, required=True, metavar="CASE", help="the new case folder")
    for name, holds in (
        ("weather", "a year of the air's temperature, as a table with times or an EPW file"),
        ("loads", "hourly loads, with a column for each consumer or building type, or one for all"),
        ("prices", "hourly electricity_per_kwh, heat_per_kwh or export_per_kwh"),
        ("typical-days", "days that tsam has chosen, with a column count, in place of those three"),
    ):
        year.add_argument(f"--{name}", type=Path, metavar="FILE", help=holds)
    year.add_argument("--days", type=_whole, default=8, metavar="N", help="with the peak (8)")
    year.add_argument("--step-h", type=_whole, default=4, metavar="H", help="the hours of each period (4)")
    year.add_argument("--load-unit", default="kW", metavar="UNIT", help="of --loads: W, kW or MW (kW)")
    year.add_argument(
        "--profiles", default="auto", metavar="NAME", help="bdew, degree-days, or the first at hand"
    )


def parser(importers: bool = True) -> argparse.ArgumentParser:
    """Commands are imported when they run, and the `importers'` flags only if asked, so that help comes at once."""
    top = argparse.ArgumentParser(
        prog="pyomo-dhn",
        description="Design district heating networks on nonlinear physics.",
        epilog="Exit status: 0 with a verified design, 2 for bad input, 3 where no feasible design was found.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    def add(name: str, run: str, summary: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.add_argument("--quiet", action="store_true", help="print no progress")
        module, function = run.split(".")
        command.set_defaults(
            command=lambda options: getattr(import_module(f".{module}", __package__), function)(options)
        )
        return command

    design = add("design", "designing.design", "choose the layout and the pipes for a case")
    design.add_argument("case", type=Path, metavar="CASE", help="a case folder")
    design.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")
    _solving(design, "the layout search")
    design.add_argument(
        "--gap", type=_share, metavar="G", help="work on until the gap is at most G, as 0.02 or 2%%"
    )
    design.add_argument(
        "--keep", type=Path, metavar="RESULT", help="change this design as little as the case allows"
    )

    simulate = add("simulate", "designing.simulate", "operate given pipes under a case's loads")
    simulate.add_argument("case", type=Path, metavar="CASE", help="a case folder")
    simulate.add_argument(
        "--design", type=Path, metavar="RESULT_DIR", help="whose pipes to use; by default each existing_pipe"
    )
    simulate.add_argument("--out", type=Path, required=True, metavar="DIR", help="the result folder")

    demo = add("demo", "designing.demo", "design a made-up town of 160 buildings, with its plants and a tank")
    demo.add_argument(
        "--district",
        choices=("town", "paper"),
        help="the town, or a district like the paper's, as its method takes",
    )
    demo.add_argument("--out", type=Path, default=Path("demo-result"), metavar="DIR", help="(demo-result)")
    demo.add_argument("--save-case", type=Path, metavar="CASE", help="also save the case, as a template")
    _solving(demo, "the district and the search")

    _year_flags(
        add("year", "year.year", "give a case representative days, from the weather and its buildings")
    )

    sweep = add("sweep", "studying.sweep", "design a case for each combination of some settings")
    sweep.add_argument("case", type=Path, metavar="CASE", help="a case folder")
    sweep.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,...",
        help="a key of case.toml, or seed, method, supply_c or load_factor; may be repeated",
    )
    sweep.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="runs found here are not repeated"
    )
    _parallel(sweep)
    sweep.add_argument("--time-limit", type=_seconds, metavar="S", help="for each run")

    _risk_flags(add("risk", "studying.risk", "draw who signs, and give the spread of the net present value"))

    outages = add(
        "outages", "studying.outages", "fail each plant and main of a design, and report the demand lost"
    )
    outages.add_argument("case", type=Path, metavar="CASE", help="a case folder")
    outages.add_argument(
        "--design", type=Path, required=True, metavar="RESULT_DIR", help="whose pipes to use"
    )
    outages.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="DIR",
        help="where to write failures.csv; in RESULT_DIR, the report gets them too",
    )

    report = add("report", "reporting.report", "write the page, workbook and layers of a saved result anew")
    report.add_argument("result", type=Path, metavar="RESULT", help="a result folder")

    view = add("view", "viewing.view", "show a result's page from this computer, as base maps require")
    view.add_argument(
        "result", type=Path, metavar="RESULT", help="a result folder, or a page like compare.html"
    )
    view.add_argument("--port", type=_port, default=0, metavar="N", help="on 127.0.0.1 (any that is free)")
    view.add_argument("--no-browser", action="store_true", help="only print the address")

    compare = add("compare", "reporting.compare", "put results side by side")
    compare.add_argument(
        "results", type=Path, nargs="+", metavar="RESULT", help="result folders; the first is the base"
    )
    compare.add_argument("--out", type=Path, required=True, metavar="DIR", help="where to write compare.html")

    summary = "make a case folder from other files"
    formats = commands.add_parser("import", help=summary, description=summary, allow_abbrev=False)
    if importers:
        import_module(".importing", __package__).add_formats(
            formats.add_subparsers(required=True, metavar="FORMAT")
        )
    return top
