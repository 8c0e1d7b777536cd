"""Where each quantity of the blocks stands in the extracted program: its column, or -1.

Points, links, loads and plants are the nodes, arcs, consumers and producers in every situation of every network.
A heat exchanger is a load and a plant.
They are numbered through, so that all situations together form one graph.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Ints, Mask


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
    kpa_per_gradient: Floats  # what supply and return lose together for each Pa/m, fittings included
    suitable: list[Mask]  # the catalogue's pipes that are meant for its kind
    own: dict[str, Ints]  # the columns of the properties that pipes state for themselves
    curve_rows: Ints  # the rows that bound price and heat loss by the catalogue's curves

    @cached_property
    def columns(self) -> Ints:
        """All that follow from the choice of pipes."""
        return np.r_[self.built, self.diameter, self.price, self.loss]


@dataclass(frozen=True)
class Consumers:
    peak: Ints
    connected: Ints
    optional: Mask  # whether the solver chooses to connect it

    def wanted_in(self, x: Floats) -> Mask:
        """Which ones a column vector has connected."""
        return (self.connected < 0) | (x[self.connected] > 0.5)

    def wanting(self, wanted: Mask, x: Floats) -> Floats:
        """A copy of `x` with these optional consumers connected."""
        x = x.copy()
        x[self.connected[self.optional]] = wanted[self.optional]
        return x


@dataclass(frozen=True)
class Points:
    situation: Ints
    node: Ints
    ambient_c: Floats
    dp: Ints
    supply: Ints
    back: Ints
    filled: Ints  # this and the next only with heights
    static: Ints


@dataclass(frozen=True)
class Links:
    situation: Ints
    arc: Ints
    first: Ints  # the points at its two ends
    second: Ints
    open: Mask
    flow: Ints
    rating: Ints  # three rows, for the arguments of `laws.rated_flow`

    def rated_flows(self, x: Floats) -> Floats:
        """The size of the flow that each link's pipe is rated for."""
        return np.where(
            self.rating[0] >= 0, laws.rated_flow(abs(x[self.flow]), *x[self.rating]), abs(x[self.flow])
        )


@dataclass(frozen=True)
class Loads:
    situation: Ints
    consumer: Ints
    point: Ints
    draws: Mask  # whether it needs water at all
    kept_warm: Mask
    outlet: Ints  # for a heat exchanger's intake, the plant that it heats, and else -1
    own_states: Ints  # two columns each
    valve: Ints  # this and the next only in the valve formulation
    bypass: Ints
    drawing: Ints  # only with simultaneity
    diverse: Mask  # whether that applies in its situation
    peak_kw: Floats  # its own peak, or its load if that is more
    of_peak: Floats  # its load over that, but for an outage's share
    diversity: Floats  # the share of its load that it draws if every consumer is connected to one network
    heat: Floats  # the least allowed then, in kW
    dwellings: Floats  # whose taps count in this situation
    # The arguments of the standard laws, with 0 for a fixed law that does not apply.
    coldest_c: Floats
    coldest_mean_c: Floats
    room_c: Floats
    mean_excess: Floats
    fixed_return_c: Floats
    fixed_drop_k: Floats
    heat_per_volume: Floats
    design_flow: Floats
    design_dp_kpa: Floats
    min_dp_kpa: Floats

    def substation_dp(self, flow: Floats) -> Floats:
        """The pressure difference in kPa that each needs at this flow, by the standard law."""
        needed = laws.substation_dp(
            flow / (self.diversity * self.design_flow).clip(min=1e-300), self.design_dp_kpa
        )
        return np.maximum(needed, self.min_dp_kpa * (flow > 0))

    def flows_at(self, supply_c: Floats) -> Floats:
        """What each would draw at this supply temperature, by bisection on the drop. Infinite if too cold."""
        low, high = np.zeros(len(self.heat)), np.maximum(supply_c - self.room_c, 1e-9)
        for _ in range(40):
            drop = (low + high) / 2
            with np.errstate(divide="ignore"):  # water no warmer than the room
                enough = laws.radiator_supply_excess(drop, self.mean_excess) < supply_c - self.room_c
            low, high = np.where(enough, drop, low), np.where(enough, high, drop)
        drop = np.where(self.fixed_return_c > 0, supply_c - self.fixed_return_c, high)
        drop = np.where(self.fixed_drop_k > 0, self.fixed_drop_k, drop)
        flow = self.heat / (self.heat_per_volume * np.maximum(drop, 1e-9))
        return np.where(self.draws & (supply_c <= self.coldest_c), np.inf, flow)


@dataclass(frozen=True)
class Plants:
    situation: Ints
    producer: Ints
    point: Ints
    flow: Ints
    head: Ints
    heat: Ints
    supply: Ints
    installed: Ints  # only with a capacity cost
    stretch: Ints  # only with simultaneity
    set_point: Ints  # only for a heat exchanger whose supply_c is a variable
    hottest: Floats  # the warmest water that it can feed
    in_service: Mask  # whether it may feed any


@dataclass(frozen=True)
class Pumps:
    situation: Ints
    pump: Ints
    link: Ints
    lift: Ints
    installed: Ints  # only if it is optional
    rated: Ints  # only with a cost by size
    stretch: Ints  # only with simultaneity
    standard: Mask  # whether it still has the equations that it was built with


def drawn_shares(peak_kw: Floats, of_peak: Floats, group: Ints) -> Floats:
    """The share of its load that each draws at its group's joint peak. A load under that, or in group -1, stays
    whole.
    """
    shares, order = np.ones(len(group)), np.argsort(group, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        if len(members) and group[members[0]] >= 0:
            shares[members] = laws.peak_shares(peak_kw[members])
    return np.minimum(shares / of_peak.clip(min=1e-9), 1.0)
