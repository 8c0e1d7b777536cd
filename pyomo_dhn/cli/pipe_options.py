"""The options by which every importer takes a pipe catalogue."""

import argparse
from pathlib import Path
from typing import Any

import pandas as pd

from ..case import InputError
from ..importers.catalogues import read_pipes
from .messages import print_notes

_KEYWORDS = {
    "pipe_costs": "costs",
    "pipe_diameters": "diameters_mm",
    "pipe_cost_per": "cost_per",
    "pipe_loss_per": "loss_per",
    "pipe_loss_at": "loss_at_c",
    "pipe_match": "match",
}


def add_pipe_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("pipe catalogue").add_argument
    bases = ("trench", "pipe")
    add(
        "--pipes",
        type=Path,
        metavar="FILE",
        help="a table of sizes, topotherm's config.yaml, or steel, steel-twin or plastic",
    )
    add(
        "--pipe-costs",
        type=float,
        nargs="+",
        metavar="TERM",
        help="A B [C]: a metre costs A + B*d + C*d^2, at an inner diameter of d metres",
    )
    add(
        "--pipe-diameters",
        nargs="+",
        metavar="MM",
        help="each size's inner diameter, or 'nominal' to take its DN number",
    )
    add("--pipe-cost-per", choices=bases, help="what the costs are for (default: trench)")
    add("--pipe-loss-per", choices=bases, help="what losses are for (default: pipe in W/mK, trench in W/m)")
    add(
        "--pipe-loss-at",
        type=float,
        nargs=2,
        metavar=("SUPPLY", "RETURN"),
        help="the temperatures at which losses in W/m hold",
    )
    add("--pipe-match", metavar="TEXT", help="keep only the sizes with this in their name")


def pipes_from(options: argparse.Namespace, notes: list[str] | None = None) -> pd.DataFrame | None:
    """The catalogue of `--pipes`, if any. Its assumptions are added to `notes`, or else printed."""
    given: dict[str, Any] = {key: value for key in _KEYWORDS if (value := getattr(options, key)) is not None}
    if options.pipes is None:
        if given:
            raise InputError(
                f"--{key.replace('_', '-')} applies to a catalogue; give --pipes FILE" for key in given
            )
        return None
    if given.get("pipe_diameters") == ["nominal"]:
        given["pipe_diameters"] = "nominal"
    found: list[str] = []
    pipes = read_pipes(options.pipes, notes=found, **{_KEYWORDS[key]: value for key, value in given.items()})
    if notes is None:
        print_notes(found)
    else:
        notes += found
    return pipes
