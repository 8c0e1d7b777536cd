"""Benchmark any case folders: the whole command, the engine's inner loop, and optionally DHNx beside them."""

import argparse
from pathlib import Path

import designs
import dhnx_peer
import full_space
import pandas as pd
import random_districts
import states

import pyomo_dhn as dhn


def show(title, table):
    print(
        f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:,.0f}' if abs(x) >= 100 else f'{x:.3g}')}",
        flush=True,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", type=Path, help="case folders; generated districts by default")
    parser.add_argument("--out", type=Path, default=Path("out"), help="for the designs and scaling.png")
    parser.add_argument("--dhnx", nargs="*", default=[], metavar="NAME", help="the cases to give to DHNx too")
    parser.add_argument("--random", action="store_true", help="also fifty random districts, by both methods")
    parser.add_argument("--full-space", action="store_true", help="also the reduced against the full space")
    options = parser.parse_args()
    folders = options.cases or [options.out / "cases" / f"town-{size}" for size in (30, 100, 300, 1000)]
    for folder in folders:
        if not options.cases and not folder.exists():
            dhn.synthetic_case(int(folder.name.split("-")[1]), style="town").write(folder)

    table = designs.measure(folders, options.out)
    show("The whole command", table)
    designs.plot(table, options.out / "scaling.png")
    designed = [folder for folder in folders if pd.notna(table["cost"][folder.name])]
    inner = {
        f.name: states.measure(dhn.read_case(f), dhn.read_results(options.out / f.name)) for f in designed
    }
    show("A warm solve and a gradient", pd.DataFrame(inner).T)
    if peers := {f.name: dhnx_peer.measure(dhn.read_case(f)) for f in designed if f.name in options.dhnx}:
        show("Beside DHNx", pd.DataFrame(peers).T.join(table[["seconds", "cost"]]))
    if options.random:
        random_districts.summarize(random_districts.measure(range(50)))
    if options.full_space:
        show("Reduced and full space", full_space.measure([40, 160, 640]))
