"""The commands `import dhnx` and `import topotherm`."""

import argparse
import textwrap
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..case import Case
from ..case.settings_file import SETTINGS_FILE
from ..importers.dhnx import import_dhnx
from ..importers.peers import KW_PER_UNIT
from ..importers.topotherm import import_topotherm
from .messages import print_remarks
from .pipe_options import add_pipe_options, pipes_from


def add_commands(formats: Any) -> None:
    dhnx = _add(formats, "dhnx", "DHNx's CSV tables", "twn_data, or the folder above it")
    dhnx.set_defaults(command=lambda options: _run(import_dhnx, options))
    topotherm = _add(formats, "topotherm", "topotherm's matrices", "holds A_i.parquet and config.yaml")
    topotherm.add_argument("--loads", type=Path, metavar="FILE", help="to read in place of Q_c.parquet")
    topotherm.set_defaults(command=lambda options: _run(import_topotherm, options, loads=options.loads))


def _add(formats: Any, name: str, source: str, folder: str) -> argparse.ArgumentParser:
    parser = formats.add_parser(name, help=f"a case from {source}", description=f"Make a case from {source}.")
    parser.add_argument("folder", type=Path, metavar="DIR", help=folder)
    parser.add_argument("--out", type=Path, required=True, metavar="CASE", help="the new case folder")
    units = {unit.casefold(): unit for unit in KW_PER_UNIT}
    parser.add_argument(
        "--load-unit",
        type=lambda text: units.get(text.casefold(), text),
        choices=list(KW_PER_UNIT),
        help="the unit of the loads (default: kW, if that is plausible)",
    )
    parser.add_argument("--supply-c", type=float, metavar="T", help="every producer's temperature")
    parser.add_argument("--return-c", type=float, metavar="T", help="every consumer's return temperature")
    parser.add_argument(
        "--periods",
        type=int,
        default=4,
        metavar="N",
        help="to reduce a load series to (4); 0 for the peak alone",
    )
    add_pipe_options(parser)
    return parser


def _run(importer: Callable[..., Case], options: argparse.Namespace, **more: Any) -> int:
    notes: list[str] = []
    pipes = pipes_from(options, notes)
    case = importer(
        options.folder,
        load_unit=options.load_unit,
        supply_c=options.supply_c,
        return_c=options.return_c,
        pipes=pipes,
        periods=options.periods,
        **more,
    )
    case = replace(case, notes=(*notes, *case.notes))
    case.write(options.out)
    _record_notes(case, options.out / SETTINGS_FILE)
    print_remarks(case)
    print(
        f"Imported {case.settings.name}: {len(case.consumers):,} consumers of "
        f"{case.consumers['peak_kw'].sum():,.0f} kW in all, {len(case.producers):,} "
        f"producer{'s' * (len(case.producers) > 1)}, and {len(case.arcs):,} candidate arcs of "
        f"{case.arcs['length_m'].sum():,.0f} m."
    )
    print(f"The case is in {options.out}. Check the assumptions at the top of its {SETTINGS_FILE}.")
    return 0


def _record_notes(case: Case, path: Path) -> None:
    """Whoever opens the case later has not seen what the command printed."""
    lines = ["# Assumed on import:"]
    for note in case.notes:
        printable = "".join(letter if letter.isprintable() else " " for letter in note)
        lines += textwrap.wrap(
            printable, 100, initial_indent="# - ", subsequent_indent="#   ", break_on_hyphens=False
        )
    path.write_bytes("\n".join([*lines, "", ""]).encode() + path.read_bytes())
