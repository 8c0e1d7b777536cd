"""Where each quantity of the blocks stands in the extracted program.

Points, links, loads and plants are the nodes, arcs, drawers and feeders in every situation of every network. They are
numbered through, so that all situations together form one graph.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...blocks import laws
from ...blocks.substation import Substation
from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Mask


@dataclass(frozen=True)
class Pipes:
    """Per arc."""

    network: Ints
    length: Floats
    cost_factor: Floats
    digging: Floats  # per metre, as part of any new pipe's price
    resistance_factor: Floats  # a variable one as it starts
    loss_length: Floats  # the length times the factor on the heat loss
    loss_is_free: Mask  # whether the heat loss is a control, and not the catalogue's
    built: Ints
    diameter: Ints
    price: Ints
    loss: Ints
    existing: Partial  # the catalogue's number for the pipe in the ground
    kpa_per_gradient: Floats  # what supply and return lose together for each Pa/m, fittings included
    suitable: list[Mask]  # the catalogue's pipes that are meant for its kind
    kind: Any  # as the user names it, or None
    own: dict[str, Partial]  # the columns of the properties that pipes state for themselves
    #: The rows that bound price and heat loss by the catalogue's curves.
    price_curve: Partial
    loss_curve: Partial

    @cached_property
    def columns(self) -> Ints:
        """All that describe the pipes."""
        return np.r_[self.built, self.diameter, self.price, self.loss]

    @cached_property
    def chosen_columns(self) -> Ints:
        """Those of them that follow from the choice of pipes."""
        return np.r_[self.built, self.diameter, self.price, self.loss[~self.loss_is_free]]

    @cached_property
    def curve_rows(self) -> Ints:
        return np.r_[self.price_curve.numbers, self.loss_curve.numbers]

    def kept(self, size: Ints) -> Mask:
        """Per arc, whether this size is the pipe in the ground."""
        found = self.existing.present.copy()
        found[found] = size[found] == self.existing.numbers
        return found

    def existing_or(self, size: Ints) -> Ints:
        """These sizes, but the pipe in the ground wherever there is one."""
        size = size.copy()
        size[self.existing.present] = self.existing.numbers
        return size


@dataclass(frozen=True)
class Consumers:
    """Per drawer."""

    peak: Ints
    connected: Partial
    optional: Mask  # whether the solver chooses to connect it

    def wanted_in(self, x: Floats) -> Mask:
        """Which ones a column vector has connected."""
        return self.connected.read(x, otherwise=1.0) > 0.5

    def wanting(self, wanted: Mask, x: Floats) -> Floats:
        """A copy of `x` with these optional consumers connected."""
        x = x.copy()
        self.connected[self.optional].write(x, wanted[self.optional])
        return x


@dataclass(frozen=True)
class Points:
    situation: Ints
    node: Ints
    ambient_c: Floats
    dp: Ints
    supply: Ints
    back: Ints
    filled: Partial  # this and the next only with gauge pressures
    static: Partial


@dataclass(frozen=True)
class Links:
    situation: Ints
    arc: Ints
    first: Ints  # the points at its two ends
    second: Ints
    open: Mask
    flow: Ints
    #: The arguments of `laws.rated_flow`, with simultaneity or hot water.
    peak_factor: Partial
    reserve: Partial
    reserve_onset: Partial

    def rated_flows(self, x: Floats) -> Floats:
        """The size of the flow that each link's pipe is rated for."""
        flow = abs(x[self.flow])
        rated = self.peak_factor.present
        arguments = (x[columns.numbers] for columns in (self.peak_factor, self.reserve, self.reserve_onset))
        flow[rated] = laws.rated_flow(flow[rated], *arguments)
        return flow


@dataclass(frozen=True)
class Substations:
    """The loads with one kind of substation. The law has an array in each field."""

    loads: Ints
    law: Substation
    share: Floats  # the least heat over that which the substation is sized for


@dataclass(frozen=True)
class Loads:
    situation: Ints
    consumer: Ints
    point: Ints
    draws: Mask  # whether it needs water at all
    kept_warm: Mask
    outlet: Partial  # the plant that its heat goes on to
    flow_state: Partial
    other_state: Partial
    valve: Partial  # this and the next only in the valve formulation
    bypass: Partial
    drawing: Partial  # only with simultaneity
    diverse: Mask  # whether that applies in its situation
    peak_kw: Floats  # its own peak, or its load if that is more
    of_peak: Floats  # its load over that, but for an outage's share
    diversity: Floats  # the share of its load that it draws if every consumer is connected to one network
    heat: Floats  # the least allowed then, in kW
    dwellings: Floats  # whose taps count in this situation
    substations: tuple[Substations, ...]
    coldest_c: Floats  # the water has to be warmer than this
    coldest_mean_c: Floats  # a floor on the mean of supply and return
    heat_per_volume: Floats
    design_flow: Floats
    design_dp_kpa: Floats
    min_dp_kpa: Floats
    from_year: Floats

    @property
    def uses_heat(self) -> Mask:
        """As opposed to passing it on."""
        return ~self.outlet.present

    def substation_dp(self, flow: Floats) -> Floats:
        """The pressure difference in kPa that each needs at this flow, by the standard law."""
        relative_flow = flow / (self.diversity * self.design_flow).clip(min=1e-300)
        needed = laws.substation_dp(relative_flow, self.design_dp_kpa)
        return np.maximum(needed, self.min_dp_kpa * (flow > 0))

    def flows_at(self, supply_c: Floats) -> Floats:
        """What each would draw at this supply temperature. Infinite if that is too cold."""
        drop = np.zeros(len(supply_c))
        for kind in self.substations:
            drop[kind.loads] = kind.law.drop_at(supply_c[kind.loads], kind.share)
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
    installed: Partial  # only with a capacity cost
    stretch: Partial  # only with simultaneity
    set_point: Partial  # a variable of the user's that sets its temperature
    hottest: Floats  # the warmest water that it can feed
    in_service: (
        Mask  # whether it may feed any. A tank is only where no plant can, since it has to be filled first.
    )
    is_tank: Mask
    stores: Mask  # whether it is a tank that may charge or discharge
    hours: Partial  # without periods, the state that turns its heat into a year's

    @property
    def may_feed(self) -> Mask:
        return self.in_service | self.stores


@dataclass(frozen=True)
class Tanks:
    """Per tank and period of a day. It discharges as one of the `Plants`."""

    plant: Ints
    day: Ints  # numbered through all tanks
    step_h: Floats
    charge: Ints
    charge_heat: Ints
    stored: Ints
    volume: Ints
    hot: Ints
    cold: Ints

    def net(self, feeding: Floats, charging: Floats) -> Floats:
        """Per plant, what it is `feeding`, less what a tank is `charging`."""
        return feeding - np.bincount(self.plant, charging, len(feeding))

    def day_sums(self, values: Floats) -> Floats:
        """For each, Σ step_h · values over its day."""
        return np.bincount(self.day, self.step_h * values)[self.day]


@dataclass(frozen=True)
class Pumps:
    situation: Ints
    pump: Ints
    link: Ints
    lift: Ints
    installed: Partial  # only if it is optional
    rated: Partial  # only with a cost by size
    stretch: Partial  # only with simultaneity
    standard: Mask  # whether it still has the equations that it was built with

    def installed_in(self, x: Floats) -> Mask:
        return self.installed.read(x, otherwise=1.0) > 0.5


@dataclass(frozen=True)
class Gates:
    """Columns that stay at their lower bounds unless a choice is on, each with the column of that choice."""

    column: Ints
    choice: Ints

    def shut_in(self, x: Floats) -> Ints:
        return self.column[x[self.choice] < 0.5]


def drawn_shares(peak_kw: Floats, of_peak: Floats, diverse: Mask, group: Ints) -> Floats:
    """The share of its load that each draws at its group's joint peak. A load under that stays whole."""
    shares = np.ones(len(group))
    order = np.flatnonzero(diverse)
    order = order[np.argsort(group[order], kind="stable")]
    for members in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        shares[members] = laws.peak_shares(peak_kw[members])
    return np.minimum(shares / of_peak.clip(min=1e-9), 1.0)
