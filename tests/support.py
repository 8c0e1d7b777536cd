"""Small models, and checks that share no code with the package."""

import html
import json
import math
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from outside import audit

import pyomo_dhn as dhn
from pyomo_dhn.cli import main

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
INPUTS = ROOT / "tests" / "faults" / "inputs"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the benchmark cases are not present")
RHO_CP = 983.2 * 4.185  # kJ/(m³·K)
PIPES = [
    dhn.Pipe("S", 0.03, 700, heat_loss_w_per_mk=0.15),
    dhn.Pipe("M", 0.05, 820, heat_loss_w_per_mk=0.19),
    dhn.Pipe("L", 0.08, 1020, heat_loss_w_per_mk=0.24),
    dhn.Pipe("XL", 0.125, 1350, heat_loss_w_per_mk=0.30),
]


def solve(model, solver="dhn", **settings):
    outcome = pyo.SolverFactory(solver).solve(model, **settings)
    assert pyo.check_optimal_termination(outcome), outcome.solver.termination_message
    return outcome


def school(length_m=400, peak_kw=250, supply_c=75, consumer=(), producer=(), **settings):
    """One plant, one pipe, one building."""
    m = pyo.ConcreteModel()
    m.network = net = dhn.Network(**settings)
    net.works, net.corner = dhn.Node(), dhn.Node()
    net.main = dhn.Arc(from_node=net.works, to_node=net.corner, length_m=length_m)
    net.boiler = dhn.Producer(node=net.works, supply_c=supply_c, **dict(producer))
    net.school = dhn.Consumer(node=net.corner, peak_kw=peak_kw, **dict(consumer))
    m.cost = pyo.Objective(expr=net.total_cost)
    return m


def make_case(arcs, loads, plants, pipes=PIPES, **settings):
    """From (from, to, length) triples, kW by node, and a temperature or (temperature, max_kw) by node."""
    nodes = sorted({node for arc in arcs for node in arc[:2]} | set(loads) | set(plants))
    plants = {node: spec if isinstance(spec, tuple) else (spec, None) for node, spec in plants.items()}
    return dhn.Case(
        pd.DataFrame({"id": nodes}),
        pd.DataFrame(
            [(f"a{k}", *a) for k, a in enumerate(arcs)], columns=["id", "from_node", "to_node", "length_m"]
        ),
        pd.DataFrame([(f"c{n}", n, kw) for n, kw in loads.items()], columns=["id", "node", "peak_kw"]),
        pd.DataFrame(
            [(f"p{n}", n, *s) for n, s in plants.items()], columns=["id", "node", "supply_c", "max_kw"]
        ),
        pipes,
        dhn.Settings(**settings),
    )


def ring_case(**settings):
    """Two loops, and two plants at different temperatures."""
    arcs = [
        ("A", "B", 200),
        ("B", "C", 150),
        ("C", "D", 260),
        ("D", "E", 120),
        ("E", "F", 180),
        ("F", "A", 230),
    ]
    loads = {"B": 80, "C": 140, "E": 60, "F": 110}
    return make_case([*arcs, ("B", "E", 170)], loads, {"A": 80, "D": 70}, **settings)


def random_case(seed, nodes=7, chords=2, plants=1, **settings):
    """A random connected graph. Some nodes have no load, and arcs may be parallel."""
    rng = np.random.default_rng(seed)
    ends = [(int(rng.integers(k)), k) for k in range(1, nodes)]
    ends += [tuple(rng.choice(nodes, 2, replace=False).tolist()) for _ in range(chords)]
    arcs = [(f"n{a}", f"n{b}", float(rng.uniform(30, 300))) for a, b in ends]
    loads = {f"n{k}": float(rng.uniform(10, 200)) * (k == 1 or rng.random() < 0.7) for k in range(nodes)}
    sites = [0, *rng.choice(np.arange(2, nodes), plants - 1, replace=False).tolist()]
    return make_case(arcs, loads, {f"n{k}": 80.0 - 5 * rank for rank, k in enumerate(sites)}, **settings)


def build_everything(model, diameter=None):
    for arc in model.network.arc.values():
        arc.built.fix(1)
        if diameter:
            arc.inner_diameter_m.fix(diameter)
    return model


def worst_violation(model):
    """Over every active constraint and bound, evaluated by Pyomo itself."""
    worst = 0.0
    rows = [
        (c.lb, pyo.value(c.body), c.ub) for c in model.component_data_objects(pyo.Constraint, active=True)
    ]
    rows += [(v.lb, v.value, v.ub) for v in model.component_data_objects(pyo.Var) if v.value is not None]
    for low, value, high in rows:
        for bound, sign in ((low, -1), (high, 1)):
            if bound is not None:
                worst = max(worst, sign * (value - bound) / max(abs(bound), 1))
    return worst


def colebrook_drop_kpa(flow, diameter, length, roughness=5e-5):
    speed = flow / (math.pi * diameter**2 / 4)
    reynolds, factor = 983.2 * speed * diameter / 4.66e-4, 0.02
    for _ in range(50):
        factor = (-2 * math.log10(roughness / (3.7 * diameter) + 2.51 / (reynolds * math.sqrt(factor)))) ** -2
    return factor * length / diameter * 983.2 * speed**2 / 2e3


def assert_balanced(results, tolerance=1e-6):
    """Mass at every node, and energy over the whole network."""
    arcs, consumers, producers = results.arcs, results.consumers, results.producers
    inflow = pd.concat(
        [
            arcs.set_index("to_node")["flow_m3_per_s"],
            -arcs.set_index("from_node")["flow_m3_per_s"],
            producers.set_index("node")["flow_m3_per_s"],
            -consumers.set_index("node")[["flow_m3_per_s", "bypass_m3_per_s"]].sum(axis=1),
        ]
    )
    assert inflow.groupby(level=0).sum().abs().max() < tolerance * producers["flow_m3_per_s"].sum()
    used = consumers["heat_kw"].sum() + arcs["heat_loss_kw"].sum()
    assert producers["heat_kw"].sum() == pytest.approx(used, rel=10 * tolerance)


def referee(case_folder, result_folder):
    """The outside check's figures. Fails the test if it finds a fault."""
    command = [sys.executable, SHARED / "referee.py", case_folder, result_folder]
    verdict = json.loads(subprocess.run(command, capture_output=True, text=True).stdout)
    assert verdict["faults"] == []
    return verdict


def refereed(model, folder):
    model.network.case.write(folder / "case")
    dhn.results(model.network).write(folder / "result")
    return referee(folder / "case", folder / "result")


def audited(case, folder, **settings):
    """The results of a design that the outside audit accepts."""
    solve(model := dhn.build_model(case), **settings)
    case.write(folder / "case")
    (results := dhn.results(model.network)).write(folder / "result")
    assert audit.judge(folder / "case", folder / "result") == []
    return results


def example(name, run_name=None):
    """A script of the examples folder, as a module."""
    return SimpleNamespace(**runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name=run_name))


def benchmark(name):
    return example(f"benchmarks/{name}")


def run(*arguments):
    """The exit status of a command."""
    quiet = ["--quiet"] if arguments[0] in ("design", "simulate", "sweep", "outages") else []
    return main([*map(str, arguments), *quiet])


def designed_folder(case, folder):
    """Designs a `Case`, or a case folder, by the command. Gives the result's folder."""
    if isinstance(case, dhn.Case):
        case.write(folder / "case")
        case = folder / "case"
    assert run("design", case, "--out", folder / "result") == 0
    return folder / "result"


def page_text(page):
    """What a page says outside its map and its charts, with a bar between cells."""
    body = page.read_text("utf-8").partition("<body>")[2].partition("<script")[0]
    return html.unescape(re.sub(r"(<[^>]+>)+", "|", body))
