"""Floors on the heat that pipes lose. docs/bound.md has the arguments.

With θ for an excess over the ground, and K = U · length of one pipe, a trench loses K · (θ_supply + θ_return).
The cold floor takes the least mean of the two that any consumer can work with. The warm floor takes the water as it
leaves the plants and the consumers, and then allows for its cooling::

    loss = (θ_plant + θ_return) · Σ arcs K · η = (θ_plant + θ_return) · Σ consumers ρ·cp · flow · (1 − η)

Here η is the share of the plant's excess that the water has kept. The first sum is small where water is cold, and the
second where it is warm, so a weighted mean of the two is never small.
"""

from dataclasses import dataclass

import numpy as np

from ...blocks import laws
from ...engine.program import Floats, Mask
from ..algorithms.steiner import steiner
from ..problem.district import District

KW_PER_W = 1e-3
#: From the W that one pipe loses to the kW of supply and return together.
PAIR_KW_PER_W = 2 * KW_PER_W
#: The shares of the most cooling that a consumer can bear, at which its flow is worked out.
_COOLING = np.array([0.0, 0.05, 0.12, 0.22, 0.35, 0.5, 0.65, 0.8, 0.9])
#: In m³/s. It stands in for a flow of zero, which nothing can be divided by.
_NO_FLOW = 1e-15
#: The weights of the second sum that are tried.
_WEIGHTS = np.r_[0.0, np.geomspace(0.004, 0.7, 16)]


@dataclass(frozen=True)
class Excesses:
    """Per situation, θ_supply + θ_return by each floor. Both are zero where some consumer draws nothing."""

    cold: Floats
    warm: Floats  # never under `cold`


def excesses(district: District) -> Excesses:
    loads = district.loads
    plants = district.plants
    ambient_c = np.array([situation.ambient_c for situation in district.situations])
    drawing = loads.draws & loads.uses_heat

    def least(values: Floats, situation: np.ndarray) -> Floats:
        found = np.full(len(ambient_c), np.inf)
        np.minimum.at(found, situation, values)
        return found - ambient_c

    counts = _everyone_draws(district, drawing)
    cold = np.where(counts, 2 * least(loads.coldest_mean_c[drawing], loads.situation[drawing]), 0.0)
    if plants.stores.any() or not loads.uses_heat.all():
        return Excesses(cold=cold, warm=cold)
    program = district.program
    supply_c = np.where(program.fixed, program.start, district.bounds.lower)[plants.supply]
    supply = least(supply_c[plants.may_feed], plants.situation[plants.may_feed])
    back = least(_least_returns(district)[drawing], loads.situation[drawing])
    is_known = counts & np.isfinite(supply)
    warm = np.where(is_known, supply, 0.0) + np.where(is_known, back, 0.0)
    return Excesses(cold=cold, warm=np.maximum(cold, warm))


def _everyone_draws(district: District, drawing: Mask) -> Mask:
    """Per situation, whether all do who ever do in its stage and scenario."""
    loads = district.loads
    phase = np.array([situation.phase.number for situation in district.situations])
    count = np.bincount(loads.situation, drawing, len(phase))
    consumers = len(district.consumers.optional)
    pairs = np.unique(phase[loads.situation[drawing]] * consumers + loads.consumer[drawing])
    return np.asarray(
        (count > 0) & (count == np.bincount(pairs // consumers, minlength=phase.max() + 1)[phase])
    )


def _hottest(district: District) -> Floats:
    """Per situation."""
    plants = district.plants
    hottest = np.zeros(len(district.situations))
    np.maximum.at(hottest, plants.situation, plants.hottest * plants.may_feed)
    return hottest


def _least_returns(district: District) -> Floats:
    """Per load. Each law's return is least at the hottest supply, or at the coldest."""
    loads = district.loads
    hottest = _hottest(district)[loads.situation]
    least = np.zeros(len(hottest))
    for kind in loads.substations:
        ends = hottest[kind.loads], kind.law.coldest_supply_c(kind.share) + np.zeros(len(kind.loads))
        least[kind.loads] = np.minimum(*(supply - kind.law.drop_at(supply, kind.share) for supply in ends))
    return least


def cooled_flows(district: District) -> Floats:
    """Per load, its least flow. One that has a dead end to itself needs more, for what its own pipe loses.

    The flow q is at least f(T(q)), where T rises with q and f falls with T. So two rounds from below end below.
    """
    graph = district.graph
    loads = district.loads
    choices = district.choices
    if not loads.uses_heat.all():
        return _through_exchangers(district)
    is_end = ~graph.passable | (graph.degrees(choices.buildable) == 1)
    is_end[district.sites] = False
    least = np.where(choices.allowed, conductances(district), np.inf).min(axis=1)
    conductance = np.full(graph.nodes, np.inf)
    np.minimum.at(conductance, np.r_[graph.first, graph.second], np.tile(least, 2))
    conductance = np.where(is_end & np.isfinite(conductance), conductance, 0.0)
    is_alone = np.bincount(loads.point, loads.draws)[loads.point] == 1
    own_w_per_k = conductance[district.points.node[loads.point]] * is_alone / KW_PER_W
    ambient_c = district.points.ambient_c[loads.point]
    excess = _hottest(district)[loads.situation] - ambient_c
    flow = district.least_flows
    for _ in range(2):
        kept = laws.retention(own_w_per_k, flow.clip(min=_NO_FLOW), district.networks[0].settings)
        flow = loads.flows_at(ambient_c + excess * kept)
    return np.where(np.isfinite(flow), flow, district.least_flows)


def _through_exchangers(district: District) -> Floats:
    """Per load, a floor on its flow on both sides. Behind an exchanger its water may come and go colder."""
    loads = district.loads
    zone = district.operating_graph.parts(district.usable_links)
    is_behind = np.isin(zone[loads.point], zone[district.plants.point[loads.outlet.numbers]])
    drop_k = (_hottest(district)[loads.situation] - _least_returns(district)).clip(min=1e-9)
    primary = loads.heat / (loads.heat_per_volume * drop_k)
    return np.where(is_behind, np.minimum(primary, district.least_flows), district.least_flows)


class Cooling:
    """What the warm floor overstates at most."""

    def __init__(self, district: District, floors: Excesses, price: Floats) -> None:
        """`price` is that of a kW that is lost in each situation."""
        self._district = district
        self._floors = floors
        self._worth = price * floors.warm
        loads = district.loads
        ambient_c = np.array([situation.ambient_c for situation in district.situations])[loads.situation]
        hottest = _hottest(district)[loads.situation]
        bearable_k = (hottest - loads.coldest_c).clip(min=0) * loads.draws
        #: This and the next by range of cooling and load: 1 − η at its end, and ρ·cp · flow at its start.
        self._cooled = np.r_[_COOLING[1:], 1.0][:, None] * bearable_k / (hottest - ambient_c).clip(min=1e-9)
        flows = np.array([loads.flows_at(hottest - share * bearable_k) for share in _COOLING])
        self._streams = loads.heat_per_volume * np.where(np.isfinite(flows), flows, 0.0)

    def allowance(self, situations: Mask, whole: float, owned: Floats) -> float:
        """For a layout whose heat loss costs at most `whole`, and of which each consumer has at most `owned` to itself.

        With a weight α in each situation, and 1 − η at its worst for each consumer::

            α · whole + Σ consumers (1 − η) · ((1 − α) · owned − α · price · (θ_plant + θ_return) · ρ·cp · flow)
        """
        loads = self._district.loads
        floors = self._floors
        total = 0.0
        for k in np.flatnonzero(situations & (floors.warm > floors.cold) & (self._worth > 0)):
            share = self._worth[k] / self._worth[situations].sum()
            here = np.flatnonzero(loads.situation == k)
            saved = share * owned[loads.consumer[here]] * self._cooled[:, here]
            paid = self._worth[k] * self._streams[:, here] * self._cooled[:, here]
            gains = (
                ((1 - weight) * saved - weight * paid).max(axis=0).clip(min=0).sum() for weight in _WEIGHTS
            )
            by_weight = _WEIGHTS * share * whole + np.fromiter(gains, float)
            total += min(by_weight.min(), share * whole * (1 - floors.cold[k] / floors.warm[k]))
        return total


def conductances(district: District) -> Floats:
    """By arc and size, K in kW/K."""
    return KW_PER_W * district.choices.loss * district.pipes.loss_length[:, None]


def most_heat_loss(district: District) -> Floats:
    """Per situation, in kW: with every arc built, and both its pipes as hot as the hottest plant."""
    most = np.where(district.choices.allowed, conductances(district), 0.0).max(axis=1).sum()
    ambient_c = np.array([situation.ambient_c for situation in district.situations])
    return 2 * most * (district.plants.hottest.max(initial=0) - ambient_c).clip(min=0)


def ground_is_cold(district: District) -> bool:
    """No warmer than the rooms, so that pipes gain no heat."""
    return all(
        situation.ambient_c <= district.networks[0].settings.room_c for situation in district.situations
    )


def least_heat_loss(district: District, situation: int, seconds: float) -> float:
    """In kW in one situation, by the cold floor on the shortest trench, or zero where that does not apply."""
    links = district.links
    plants = district.plants
    is_plain = len(district.networks) == 1 and district.standard_laws and not plants.stores.any()
    if district.consumers.optional.any() or not (is_plain and ground_is_cold(district)):
        return 0.0
    loads = district.loads
    drawing = loads.draws & (loads.situation == situation)
    needs = np.isin(np.arange(district.graph.nodes), district.points.node[loads.point[drawing]])
    by_size = excesses(district).cold[situation] * conductances(district)
    is_open = links.open[links.situation == situation]
    loss = np.where(district.choices.allowed & is_open[:, None], by_size, np.inf).min(axis=1)
    sources = np.unique(
        district.points.node[plants.point[plants.in_service & (plants.situation == situation)]]
    )
    return steiner(district.graph, loss, needs, sources, seconds).bound
