"""A model at its present values, ready for derivatives."""

from typing import Any

import numpy as np

from ..blocks.element import ElementData
from ..blocks.network import networks
from ..engine.adjoint import Adjoint
from ..engine.errors import ModelError
from ..engine.extract import paused_collector
from ..engine.newton import System
from ..engine.probe import Probe, Reading
from ..engine.problem import Problem
from ..engine.program import Floats
from ..engine.tiles import origin
from .general import general_system
from .problem.reader import read_district
from .simulate import at_present_settings


class Linearization:
    """The derivatives of a probe's readings by its inputs. Creating one extracts the model and solves its states."""

    @paused_collector()
    def __init__(self, model: Any, probe: Probe) -> None:
        following = _following(model, probe)
        links = tuple(Reading(name=data.name, expression=data - source) for data, source in following)
        followers = tuple(data for data, _ in following)
        system, x = _solved(model, Probe(readings=probe.readings + links, inputs=probe.inputs + followers))
        program = system.program
        columns = program.find_columns(probe.inputs).numbers
        states = columns[np.isin(columns, system.states)]
        if len(states):
            raise ModelError(
                f"a state follows from the others, so nothing depends on it alone: {program.name_columns(states)}"
            )
        if following:
            rows = program.find_rows(links).numbers
            program = program.changed(row_lower=(rows, 0.0), row_upper=(rows, 0.0))
            system = System(program, system.pairs.with_more(program.find_columns(followers).numbers, rows))

        self.system = system
        self.x = system.solve(x)
        system.factorize(self.x)  # Newton's last factorization is one step behind
        distinct, self._column_of_input = np.unique(columns, return_inverse=True)
        readings = program.find_rows(probe.readings).numbers
        self._adjoint = Adjoint(Problem(system=system, controls=distinct, constraints=readings))

    def derivatives(self) -> Floats:
        """A row for each reading, by an adjoint solve each, or by a tangent solve for each input if those are fewer."""
        adjoint = self._adjoint
        adjoint.linearize(self.x)
        outputs = len(adjoint.values)  # the objective comes first
        inputs = len(adjoint.problem.controls)
        if outputs - 1 <= inputs:
            table = np.array([adjoint.gradient(_unit(outputs, output)) for output in range(1, outputs)])
        else:
            table = np.array([adjoint.derivative(_unit(inputs, k))[1:] for k in range(inputs)]).T
        return table[:, self._column_of_input]


def _unit(size: int, place: int) -> Floats:
    return np.eye(1, size, place)[0]


def _following(model: Any, probe: Probe) -> list[tuple[Any, Any]]:
    """What the elements derive from their arguments, each with its expression. An input itself stays free."""
    for given in probe.inputs:
        place: Any = origin(given.parent_block())
        if place is not None and given.is_parameter_type():
            place[0].wake_dependents(place[1])  # their stand-ins hold it as a number
    inputs = set(map(id, probe.inputs))
    found = []
    for network in networks(model):
        network.simulating = True
        network.refresh()
        for element in network.roster(ElementData).awake:
            found += [(data, source) for data, source in element.derived() if id(data) not in inputs]
    return found


def _solved(model: Any, probe: Probe) -> tuple[System, Floats]:
    if not networks(model):
        system = general_system(model, probe)
        return system, system.solve(system.program.start)
    layout, x = at_present_settings(read_district(model, simulating=True, probe=probe))
    return layout.problem.system, x
