"""What the gradient of a town's cost by two factors on each of its arcs costs, beside a solve of its states."""

import argparse
import time

import pyomo.environ as pyo
from full_space import radial_town

import pyomo_dhn as dhn
from pyomo_dhn.design.derivatives import Linearization
from pyomo_dhn.solvers.sensitivities import probe_for


def least_seconds(work, repeats=3):
    seconds = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - began)
    return min(seconds)


def measure(consumers):
    """The state solve starts from the solution before every resistance rose by 1 %."""
    m = dhn.build_model(radial_town(consumers))
    pyo.SolverFactory("dhn").solve(m)
    resistances = [arc.resistance_factor for arc in m.network.arc.values()]
    losses = [arc.heat_loss_factor for arc in m.network.arc.values()]
    began = time.perf_counter()
    probe, labels = probe_for(m, m.cost, resistances + losses)
    linearization = Linearization(m, probe)
    extraction = time.perf_counter() - began
    first = least_seconds(linearization.derivatives, repeats=1)
    later = least_seconds(linearization.derivatives)

    system = linearization.system
    x = linearization.x.copy()
    x[system.program.find_columns(resistances).numbers] *= 1.01
    solve = least_seconds(lambda: system.solve(x))
    figures = {
        "extraction": extraction,
        "state solve": solve,
        "first gradient": first,
        "later gradients": later,
    }
    return len(labels), {name: round(seconds, 4) for name, seconds in figures.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--consumers", type=int, default=3000)
    print("parameters and seconds:", *measure(parser.parse_args().consumers))
