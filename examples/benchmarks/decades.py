"""Times a design in four stages of four periods, and 200 draws of who signs, each against one plain design."""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import pyomo_dhn as dhn

YEARS = np.array([0, 3, 6, 10])
PERIODS = pd.DataFrame({"id": list("abcd"), "hours": [100, 1500, 3000, 4160], "load": [1, 0.6, 0.35, 0.15]})


def seconds(*arguments):
    began = time.perf_counter()
    command = [Path(sys.executable).with_name("pyomo-dhn"), *arguments, "--quiet"]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


def designing(case, folder):
    case.write(folder / "case")
    return seconds("design", folder / "case", "--out", folder / "design")


def in_stages(case):
    """The consumers come in rings around the first plant."""
    places = case.nodes.set_index("id")[["x", "y"]]
    distance = np.hypot(
        *(places.loc[case.consumers["node"]] - places.loc[case.producers["node"][0]]).to_numpy().T
    )
    ring = distance.argsort().argsort() * len(YEARS) // len(distance)
    return replace(case, consumers=case.consumers.assign(from_year=YEARS[ring]), periods=PERIODS)


def time_stages(case, folder):
    return designing(in_stages(case), folder / "staged"), designing(case, folder)


def time_draws(case, folder):
    plain = designing(
        replace(case, settings=case.settings.changed(take_up=0.75, revenue_per_kwh=0.16)), folder
    )
    return seconds("risk", folder / "case", "--design", folder / "design", "--out", folder / "risk"), plain


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--stages", metavar="CASE", help="a case folder with coordinates")
    parser.add_argument("--draws", metavar="CASE", help="a case folder")
    options = parser.parse_args()
    for name, measure in (("stages", time_stages), ("draws", time_draws)):
        if given := getattr(options, name):
            with tempfile.TemporaryDirectory() as scratch:
                own, plain = measure(dhn.read_case(given), Path(scratch))
            print(f"{name}: {own:.1f} s, against {plain:.1f} s: {own / plain:.1f} times")
