"""Calibrates an existing network: factors on resistance and heat loss, from noisy pressures and temperatures.

The measurements are made up here, from planted factors. So the fit can be held against the truth, within the standard
errors that the sensitivities give.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_dhn as dhn

PERIODS = pd.DataFrame({"id": ["winter", "spring"], "hours": [2000, 6760], "load": [0.9, 0.35]})
#: Two streets of different ages leave the plant, each with six houses.
STREETS = ("old", "new")
HOUSES = [(street, number) for street in STREETS for number in range(6)]
PLANTED = {
    ("resistance", "old"): 1.8,
    ("resistance", "new"): 1.1,
    ("heat_loss", "old"): 2.2,
    ("heat_loss", "new"): 0.9,
}
#: The standard deviation of each kind of sensor.
NOISE = {"dp_kpa": 1.0, "supply_c": 0.1}


def existing_network():
    m = pyo.ConcreteModel()
    m.factor = pyo.Var(list(PLANTED), bounds=(0.2, 5), initialize=1)
    m.network = net = dhn.Network(periods=PERIODS)
    net.works = dhn.Node()
    net.corner = dhn.Node(HOUSES)
    net.pipe = dhn.Arc(
        HOUSES,
        from_node=lambda net, street, number: net.corner[street, number - 1] if number else net.works,
        to_node=net.corner,
        length_m=120,
        existing_pipe="DN40",
        locked=True,
        resistance_factor=lambda net, street, number: m.factor["resistance", street],
        heat_loss_factor=lambda net, street, number: m.factor["heat_loss", street],
    )
    net.house = dhn.Consumer(HOUSES, node=net.corner, peak_kw=50)
    net.plant = dhn.Producer(node=net.works, supply_c=80)
    net.plant.head_kpa.fix(400)
    return m


def sensors(net):
    """Each measured variable, over its noise."""
    return [
        data / noise
        for name, noise in NOISE.items()
        for node in net.corner.values()
        for data in node.component(name).values()
    ]


def measurements(seed):
    m = existing_network()
    m.factor.set_values(PLANTED)
    dhn.simulate(m)
    exact = np.array([pyo.value(sensor) for sensor in sensors(m.network)])
    return exact + np.random.default_rng(seed).normal(size=len(exact))


def calibrate(seed=0):
    m = existing_network()
    readings = sensors(m.network)
    misfits = (reading - measured for reading, measured in zip(readings, measurements(seed), strict=True))
    m.misfit = pyo.Objective(expr=sum(misfit**2 for misfit in misfits))
    pyo.assert_optimal_termination(pyo.SolverFactory("dhn").solve(m))

    # With residuals in units of their noise, the factors' covariance is (JᵀJ)⁻¹.
    jacobian = dhn.sensitivities(m, of=readings, wrt=m.factor).to_numpy()
    covariance = np.linalg.inv(jacobian.T @ jacobian)
    table = {
        "planted": PLANTED.values(),
        "fitted": m.factor.get_values().values(),
        "error": np.sqrt(covariance.diagonal()),
    }
    return pd.DataFrame({name: list(column) for name, column in table.items()}, index=list(PLANTED))


if __name__ == "__main__":
    print(calibrate().round(3))
