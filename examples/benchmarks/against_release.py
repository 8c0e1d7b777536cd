"""Times the design command against another install of it, on case folders, with and without periods."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_dhn as dhn


def with_equal_periods(case, count):
    if count == 1:
        return case
    ids = [f"p{k}" for k in range(count)]
    year = pd.DataFrame({"id": ids, "hours": 8760 / count, "load": np.linspace(1, 0.15, count)})
    return replace(case, periods=year)


def measured(command, case, out):
    """Seconds, MiB and the cost. The memory is as Linux counts it."""
    began = time.perf_counter()
    process = subprocess.Popen([command, "design", case, "--out", out, "--quiet"], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    seconds = time.perf_counter() - began
    if status:
        sys.exit(f"{command} failed on {case}")
    cost = json.loads((out / "summary.json").read_text("utf-8"))["total_cost"]
    return {"seconds": seconds, "MiB": usage.ru_maxrss / 1024, "cost": cost}


def measure(cases, periods, commands):
    rows = {}
    for name, case in cases.items():
        for count in periods:
            with tempfile.TemporaryDirectory() as scratch:
                folder = Path(scratch)
                with_equal_periods(case, count).write(folder / "case")
                for label, command in commands.items():
                    rows[name, count, label] = measured(command, folder / "case", folder / label)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", help="case folders, or CONSUMERS,PLANTS for a generated town")
    parser.add_argument("--periods", type=int, nargs="+", default=[1])
    parser.add_argument("--other", help="the pyomo-dhn command of another release")
    options = parser.parse_args()
    chosen = {
        name: dhn.read_case(name)
        if Path(name).is_dir()
        else dhn.synthetic_case(*map(int, name.split(",")), 0, "town")
        for name in options.cases
    }
    others = {} if options.other is None else {"other": options.other}
    ours = {"this": Path(sys.executable).with_name("pyomo-dhn")}
    print(measure(chosen, options.periods, ours | others).round(1).to_string())
