"""Time, memory, cost and gap of the whole `design` command."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import pyomo_dhn as dhn


def design(folder, out, method="auto"):
    command = [
        sys.executable,
        "-m",
        "pyomo_dhn",
        "design",
        folder,
        "--out",
        out,
        "--method",
        method,
        "--quiet",
    ]
    began, process = time.perf_counter(), subprocess.Popen(command, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    row = {
        "arcs": len(dhn.read_case(folder).arcs),
        "seconds": time.perf_counter() - began,
        "MiB": usage.ru_maxrss / 1024,
    }
    summary = json.loads((Path(out) / "summary.json").read_text()) if not status else {}
    return row | {"cost": summary.get("total_cost"), "gap": summary.get("gap")}


def measure(folders, out, method="auto"):
    """Results stay in `out`, a folder for each case."""
    with tempfile.TemporaryDirectory() as scratch:  # the first run on a machine compiles the search
        dhn.synthetic_case(20).write(Path(scratch) / "case")
        design(Path(scratch) / "case", Path(scratch) / "result")
    return pd.DataFrame({folder.name: design(folder, out / folder.name, method) for folder in folders}).T


def plot(table, file):
    import matplotlib.pyplot as plt

    table = table.sort_values("arcs")
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
    for axes, column, unit in zip(
        panels, ("seconds", "MiB"), ("whole command, s", "peak memory, MiB"), strict=True
    ):
        axes.loglog(table["arcs"], table[column], "o")
        ends = table["arcs"].iloc[-1] * pd.Series([0.05, 1])
        axes.loglog(ends, ends / ends[1] * table[column].iloc[-1], ":", color="grey", label="linear")
        for name, row in table.iterrows():
            axes.annotate(
                name, (row["arcs"], row[column]), (0, 5), textcoords="offset points", fontsize=7, ha="center"
            )
        axes.set(xlabel="candidate arcs", ylabel=unit)
        axes.margins(0.12)
    panels[0].legend()
    figure.savefig(file, dpi=100)
