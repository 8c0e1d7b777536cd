"""What one design costs in each future, and what a design for that future alone would have."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .evaluation.design import Design


def futures(design: Design, best_objective: Callable[[], float | None]) -> list[dict[str, Any]]:
    """A row for each scenario. `best_objective` designs the model anew as it stands, or gives None."""
    networks = [
        network for network in design.district.blocks["network"] if network.component("scenario") is not None
    ]
    chances = {name: chance.value for network in networks for name, chance in network.probability.items()}
    rows = []
    for scenario, chance in chances.items():
        cost = _objective_in(design, networks, scenario)
        with _only(networks, scenario):
            best = best_objective() if len(chances) > 1 else cost
        # The design at hand serves that future too, so hindsight can do no worse.
        hindsight = np.nan if best is None else min(best, cost)
        rows.append(
            {
                "id": scenario,
                "probability": chance,
                "cost": cost,
                "hindsight_cost": hindsight,
                "regret": cost - hindsight,
            }
        )
    return rows


def _objective_in(design: Design, networks: list[Any], scenario: str) -> float:
    problem = design.layout.problem
    x = design.x.copy()
    for network in networks:
        columns = problem.program.variables.find(network.probability.values())
        columns.write(x, np.array([name == scenario for name in network.scenario], float))
    return problem.assess(problem.system.solve(x)).objective


@contextmanager
def _only(networks: list[Any], scenario: str) -> Iterator[None]:
    """Meanwhile it is certain, and the others have no loads."""
    parameters = [own for network in networks for own in (network.probability, network.scenario_counts)]
    before = [own.extract_values() for own in parameters]
    try:
        for own in parameters:
            own.store_values({name: int(name == scenario) for name in own})
        yield
    finally:
        for own, values in zip(parameters, before, strict=True):
            own.store_values(values)
        for network in networks:
            network.refresh()
