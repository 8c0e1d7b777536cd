"""Where each quantity of the blocks stands in the extracted program.

A *state* is one network in one situation. Points, links, loads and plants are the nodes, arcs, consumers
and producers of every state, numbered through, so that all of them form one graph.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks.arc import ArcData
from ...blocks.consumer import ConsumerData
from ...blocks.node import NodeData
from ...blocks.producer import ProducerData
from ...engine.program import Floats, Ints, Mask, Program


@dataclass(frozen=True)
class Elements:
    nodes: list[Any]
    arcs: list[Any]
    consumers: list[Any]
    producers: list[Any]

    @classmethod
    def of(cls, networks: list[Any]) -> "Elements":
        kinds = NodeData, ArcData, ConsumerData, ProducerData
        return cls(*([e for network in networks for e in network.elements(kind)] for kind in kinds))


@dataclass(frozen=True)
class Pipes:
    """Per arc."""

    network: Ints
    length: Floats
    cost_factor: Floats
    built: Ints
    diameter: Ints
    price: Ints
    loss: Ints
    existing: Ints  # the catalogue's number for the pipe in the ground, or -1


@dataclass(frozen=True)
class Points:
    state: Ints
    node: Ints
    ambient: Floats
    dp: Ints
    supply: Ints
    back: Ints
    filled: Ints  # the rest are -1 without heights
    static: Ints
    liquid_rows: Ints  # two each
    pressure_row: Ints


@dataclass(frozen=True)
class Links:
    state: Ints
    arc: Ints
    tail: Ints
    head: Ints
    open: Mask
    flow: Ints
    gradient_row: Ints
    velocity_row: Ints
    peak_factor: Ints  # -1 without simultaneity


@dataclass(frozen=True)
class Loads:
    state: Ints
    consumer: Ints
    point: Ints
    heat: Floats  # the least allowed, in kW
    draws: Mask  # whether it needs water at all
    coldest: Floats
    own_states: Ints  # two columns each, padded with -1
    pressure_row: Ints
    valve: Ints  # the valve formulation's, else -1
    bypass: Ints
    band_row: Ints
    return_row: Ints


@dataclass(frozen=True)
class Plants:
    state: Ints
    producer: Ints
    point: Ints
    flow: Ints
    head: Ints
    heat: Ints
    supply: Ints
    capacity_row: Ints
    head_row: Ints
    installation_row: Ints
    installed: Ints  # -1 without a capacity cost


def survey_pipes(program: Program, arcs: list[Any], networks: list[Any]) -> Pipes:
    number = {id(network): k for k, network in enumerate(networks)}
    return Pipes(
        np.array([number[id(arc.network)] for arc in arcs], np.intp),
        np.array([arc.length_m[None].value for arc in arcs], float),
        np.array([arc.cost_factor[None].value for arc in arcs], float),
        program.columns_of(arc.built for arc in arcs),
        program.columns_of(arc.inner_diameter_m for arc in arcs),
        program.columns_of(arc.cost_per_m for arc in arcs),
        program.columns_of(arc.heat_loss_w_per_mk for arc in arcs),
        np.array([arc.existing_size for arc in arcs], np.intp),
    )


class _Instances:
    """Every element of one kind in every state of its network."""

    def __init__(self, program: Program, elements: list[Any], states: list[tuple[Any, Any]]) -> None:
        members = defaultdict(list)
        for k, element in enumerate(elements):
            members[id(element.network)].append(k)
        pairs = [(s, k) for s, (network, _) in enumerate(states) for k in members[id(network)]]
        self.state, self.number = np.array(pairs, np.intp).reshape(-1, 2).T
        self.items = [(elements[k], states[s][1]) for s, k in pairs]
        self._program = program

    def _data(self, name: str) -> list[Any]:
        found = [(vars(element).get(name), situation.name) for element, situation in self.items]
        # Not `get`, which would create a missing item.
        return [c if c is None or not c.is_indexed() else c[t] if t in c else None for c, t in found]  # noqa: SIM401

    def columns(self, name: str) -> Ints:
        return self._program.columns_of(self._data(name))

    def rows(self, name: str) -> Ints:
        return self._program.rows_of(self._data(name))

    def points(self, end: int, point_of: dict[tuple[int, int], int]) -> Ints:
        keys = zip(self.state.tolist(), (id(element.nodes[end]) for element, _ in self.items), strict=True)
        return np.array([point_of[key] for key in keys], np.intp)


def survey_states(
    program: Program, elements: Elements, states: list[tuple[Any, Any]]
) -> tuple[Points, Links, Loads, Plants]:
    nodes, arcs, consumers, producers = (
        _Instances(program, found, states) for found in vars(elements).values()
    )
    at = {
        (s, id(node)): k
        for k, (s, (node, _)) in enumerate(zip(nodes.state.tolist(), nodes.items, strict=True))
    }
    heat = np.array([c.share(s) * c.demand.value for c, s in consumers.items], float)
    heat *= np.array([n.diversity[s.name].value if hasattr(n, "diversity") else 1.0 for n, s in states])[
        consumers.state
    ]
    connected = consumers.columns("connected")
    possible = (connected < 0) | (program.upper[connected] > 0.5)
    kept_warm = np.array(
        [c.min_supply_c is not None and c.demand.value > 0 for c, _ in consumers.items], bool
    )
    own_states = [
        np.maximum(consumers.columns(by_demand), consumers.columns(by_valve))
        for by_demand, by_valve in (("log_drop", "log_flow"), ("bypass_opening", "log_cooling"))
    ]
    return (
        Points(
            nodes.state,
            nodes.number,
            np.array([situation.ambient_c for _, situation in nodes.items], float),
            nodes.columns("dp_kpa"),
            nodes.columns("supply_c"),
            nodes.columns("return_c"),
            nodes.columns("filled"),
            program.columns_of(
                n.network.static_kpa[s.name] if "filled" in vars(n) else None for n, s in nodes.items
            ),
            np.c_[nodes.rows("liquid_supply"), nodes.rows("liquid_return")],
            nodes.rows("pressure_limit"),
        ),
        Links(
            arcs.state,
            arcs.number,
            arcs.points(0, at),
            arcs.points(1, at),
            np.array([situation.name not in arc.out_in for arc, situation in arcs.items], bool),
            arcs.columns("flow_m3_per_s"),
            arcs.rows("gradient_limit"),
            arcs.rows("velocity_limit"),
            arcs.columns("peak_factor"),
        ),
        Loads(
            consumers.state,
            consumers.number,
            consumers.points(0, at),
            heat * possible,
            ((heat > 0) | kept_warm) & possible,
            np.array(
                [consumer.coldest_supply_c(situation) for consumer, situation in consumers.items], float
            ),
            np.column_stack(own_states),
            consumers.rows("enough_pressure"),
            consumers.columns("valve"),
            consumers.columns("bypass_valve"),
            consumers.rows("heat_band"),
            consumers.rows("warm_return"),
        ),
        Plants(
            producers.state,
            producers.number,
            producers.points(0, at),
            producers.columns("flow_m3_per_s"),
            producers.columns("head_kpa"),
            producers.columns("heat_kw"),
            producers.columns("supply_c"),
            producers.rows("capacity"),
            producers.rows("head_limit"),
            producers.rows("installation"),
            producers.columns("installed_kw"),
        ),
    )
