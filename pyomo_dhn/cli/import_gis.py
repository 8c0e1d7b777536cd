"""The `import gis` command."""

from argparse import Namespace
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..importers.gis import import_gis
from ..importers.gis.options import Options, flag
from .messages import print_remarks
from .pipe_options import add_pipe_options, pipes_from
from .year import year_figures


def add_command(formats: Any) -> None:
    text = "make a case from layers of streets, buildings and plants"
    parser = formats.add_parser("gis", help=text, description=text.capitalize() + ".")
    for name, holds in (
        ("streets", "lines, as GeoPackage, shapefile, GeoJSON or OpenStreetMap file"),
        ("buildings", "points, polygons or short lines; or a CSV or Excel table with coordinates"),
        ("plants", "in any form that buildings may have"),
    ):
        parser.add_argument(f"--{name}", type=Path, required=True, metavar="FILE", help=holds)
    parser.add_argument("--out", type=Path, required=True, metavar="CASE", help="the new case folder")
    for option in fields(Options):
        name = option.name
        default = option.default
        text = option.metadata["help"]
        if default is False:
            parser.add_argument(flag(name), action="store_true", help=text)
        elif form := option.metadata.get("form"):
            parser.add_argument(
                flag(name), action="append" if default == () else "store", metavar=form, help=text
            )
        else:
            parser.add_argument(
                flag(name),
                default=default,
                required=name == "load_column",
                metavar="NUMBER" if option.metadata.get("rule") else name.rpartition("_")[2].upper(),
                help=text if default is None else f"{text} (default: {default})",
            )
    add_pipe_options(parser)
    parser.set_defaults(command=run)


def run(options: Namespace) -> int:
    chosen = {option.name: getattr(options, option.name) for option in fields(Options)}
    chosen["name"] = options.name or options.out.resolve().name
    case = import_gis(options.streets, options.buildings, options.plants, pipes=pipes_from(options), **chosen)
    case.write(options.out)
    print_remarks(case)
    consumers = case.consumers
    apart = consumers["unconnected"].count() if "unconnected" in consumers else 0
    print(f"Imported {case.settings.name}")
    of_the_year = () if case.periods is None else year_figures(case)
    for name, figure in (
        ("buildings", f"{len(consumers) - apart:,} of {len(consumers):,} connected"),
        ("peak load", f"{consumers['peak_kw'].sum():,.0f} kW"),
        ("plants", f"{len(case.producers):,}"),
        ("candidate trench", f"{case.arcs['length_m'].sum():,.0f} m on {len(case.arcs):,} arcs"),
        *of_the_year,
    ):
        print(f"  {name:<20}{figure}")
    print(f"The case is in {options.out}. Next: pyomo-dhn design {options.out} --out RESULT")
    return 0
