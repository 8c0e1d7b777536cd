"""A candidate trench with its supply and return pipe."""

from math import isclose
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block
from pyomo.core.expr import identify_variables

from ..case import InputError
from ..case.rules import LAYINGS, NOT_NEGATIVE, POSITIVE, Rule
from ..engine.tiles import stood_for
from . import laws
from .arguments import is_variable
from .declarations import Limit, Relief, Role
from .digs import in_stage, is_laid, pay_for_pipe
from .element import ElementData
from .envelope import declare_envelope, overridden_sides
from .node import AT_BOILING
from .situation import Situation

#: The paper's stand-in for no pipe, in m, at which the equations are still defined.
NO_PIPE_M = 0.002
#: Below this flow in m³/s, Newton's tolerance is absolute.
NOMINAL_FLOW = 1e-5
#: A price or a heat loss is on the catalogue's curve within this share.
ON_CURVE = 1e-5
PA_PER_KPA = 1e3


def _gradient(flow: Any, diameter: Any, gradient: Any) -> Any:
    return gradient


def _velocity(flow: Any, diameter: Any, gradient: Any) -> Any:
    return laws.velocity(flow, diameter)


def _of_pipe(name: str, unit: str, **more: Any) -> Limit:
    return Limit(name, unit, relief=Relief.pipe, share_of=name, **more)


MAX_GRADIENT = _of_pipe("max_gradient_pa_per_m", "Pa/m", of_pipe=_gradient, steepness=5)
MAX_VELOCITY = _of_pipe("max_velocity_m_per_s", "m/s", of_pipe=_velocity, steepness=2)
MAX_SUPPLY = _of_pipe("max_supply_c", "°C")
RATING = Limit("pipe_rating_kpa", "kPa", AT_BOILING, Relief.route, share_of="max_pressure_kpa")


@declare_custom_block(name="Arc", rule="build")
class ArcData(ElementData):
    """A trench from ``from_node`` to ``to_node``. Its direction is only a sign convention.

    ``length_m`` defaults to the straight line between the nodes, and the three factors to 1. Equations 1 to 4::

        momentum   built · pressure_drop = (1 + fittings_allowance) · length · gradient
                   gradient = resistance_factor · friction_gradient(flow, bore)
        cooling    T_out − ambient = (T_in − ambient) · exp(−U · length / (ρ·cp·|flow|))
                   U = heat_loss_factor · heat_loss_w_per_mk

    ``existing_pipe`` names a catalogue pipe in the ground, which costs nothing to keep and may be replaced
    unless ``locked``. ``new_pipe`` lays exactly that pipe, at its full price. ``civil_cost_per_m`` is the digging,
    which is added to the price of any new pipe here, before ``cost_factor`` multiplies it.
    ``laying`` is "required" or "forbidden". ``out_in`` lists the outages that it is out in.
    With simultaneity or hot water, friction and limits see `laws.rated_flow`, whose ``peak_factor``, ``reserve`` and
    ``reserve_onset`` the solver sets. Pipes for services are laid only where ``kind`` is "service". Where pipes have
    a roughness or limits of their own, the solver sets ``pipe_roughness_mm`` and the like with the diameter.

    The cooling enters the mixing equations of the two nodes, under either flow direction.

    ========================  =======  ===========================================================
    ``built``                          1 or 0. Fix it to require or forbid the arc.
    ``inner_diameter_m``      m        0 if not built. Fix it to prescribe a size.
    ``cost_per_m``            1/m      set by the solver from the catalogue, with the digging
    ``heat_loss_w_per_mk``    W/(m·K)  of one pipe; set by the solver from the catalogue
    ``bore_m``                m        the diameter to use in laws: never zero
    ``flow_m3_per_s``         m³/s     in the supply pipe, positive from ``from_node`` to ``to_node``
    ``pressure_drop_kpa``     kPa      along the supply pipe, with the sign of the flow
    ``gradient_pa_per_m``     Pa/m     never negative
    ``velocity_m_per_s``      m/s      never negative
    ``heat_loss_kw``          kW       of both pipes
    ``highest_kpa``           kPa      gauge; only where pipes have a ``max_pressure_kpa``
    ``cost``                           the investment, at today's prices
    ``build_year``                     only with stages or scenarios. Fix it to prescribe the year.
    ========================  =======  ===========================================================
    """

    noun = "arc"
    _first_attributes = {"was_candidate": False, "pinned_m": None, "pinned_loss": None}
    existing_pipe: str | None
    new_pipe: str | None
    civil_cost_per_m: float
    locked: bool
    laying: str | None
    kind: str | None
    out_in: frozenset[str]
    was_candidate: bool  # before `fix_pipes`
    #: The diameter and the heat loss that `fix_pipes` has fixed together.
    pinned_m: float | None
    pinned_loss: float | None
    _envelope: dict[str, tuple[Any, Any]]
    _overridden: frozenset[str]  # the sides of ``catalogue`` that are deactivated for a fixed value's sake

    def declare(
        self,
        from_node: Any = None,
        to_node: Any = None,
        length_m: Any = None,
        cost_factor: Any = 1.0,
        existing_pipe: str | None = None,
        locked: bool = False,
        laying: str | None = None,
        out_in: Any = None,
        kind: str | None = None,
        resistance_factor: Any = 1.0,
        heat_loss_factor: Any = 1.0,
        new_pipe: str | None = None,
        civil_cost_per_m: float = 0.0,
    ) -> None:
        self.attach(from_node=from_node, to_node=to_node)
        if from_node is to_node:
            raise InputError(f"{self.name} begins and ends at {from_node.name}")
        if length_m is None:
            if not (from_node.position and to_node.position):
                raise InputError(f"{self.name} needs a length_m, or coordinates on both nodes")
            east, north = (
                end - start for start, end in zip(from_node.position, to_node.position, strict=True)
            )
            length_m = (east * east + north * north) ** 0.5
        length = self.parameter("length_m", length_m, POSITIVE, may_vary=False)
        self.keep(existing_pipe=existing_pipe, new_pipe=new_pipe, locked=locked, laying=laying)
        self._check_orders()
        self.keep(kind=kind, out_in=self.outages(out_in))
        self.keep(civil_cost_per_m=self.number("civil_cost_per_m", civil_cost_per_m, NOT_NEGATIVE))
        self._declare_pipe(length, self.parameter("cost_factor", cost_factor, NOT_NEGATIVE, may_vary=False))
        if existing_pipe is not None or new_pipe is not None or laying is not None:
            self.built.fix(int(laying != "forbidden"))
        if new_pipe is not None:
            self.inner_diameter_m.fix()
        if locked and self.built.value:
            self.inner_diameter_m.fix()
            self.cost_per_m.fix()
        self._declare_factor("resistance_factor", resistance_factor, POSITIVE)
        self._declare_factor("heat_loss_factor", heat_loss_factor, NOT_NEGATIVE)
        self._declare_flow(length)
        self._declare_cooling(length)

    def _check_orders(self) -> None:
        for name, pipe in (("existing_pipe", self.existing_pipe), ("new_pipe", self.new_pipe)):
            if pipe is not None and pipe not in self.network.catalogue.names:
                raise InputError(f"{self.name}: {name} {pipe!r} is not in the catalogue")
        if self.laying not in (None, *LAYINGS) or (self.locked and self.existing_pipe is None):
            raise InputError(
                f"{self.name}: laying is 'required' or 'forbidden', and only an existing_pipe can be locked"
            )
        if self.new_pipe is not None and (self.locked or self.laying == "forbidden"):
            raise InputError(f"{self.name}: an arc that is locked or forbidden can have no new_pipe")

    @property
    def from_node(self) -> Any:
        return self.nodes[0]

    @property
    def to_node(self) -> Any:
        return self.nodes[1]

    @property
    def is_candidate(self) -> bool:
        """Whether it may be built, or might have been before `fix_pipes`."""
        return bool(not self.built.fixed or self.was_candidate or self.built.value)

    @property
    def envelope(self) -> dict[str, Any]:
        """The rows of ``catalogue`` by side, without those that the user has rewritten."""
        return {side: row for side, (row, expression) in self._envelope.items() if row.expr is expression}

    @property
    def unchanged(self) -> bool:
        """Proofs and bounds need losses that are known."""
        varies = self.has_variable("resistance_factor", "heat_loss_factor") or self.loss_is_free
        return super().unchanged and not varies

    @property
    def loss_is_free(self) -> bool:
        """Whether the user has taken the heat loss of a given pipe from the catalogue, to have it optimized."""
        if self.heat_loss_w_per_mk.fixed or not self.inner_diameter_m.fixed:
            return False
        return self.pinned_m is not None or not self.catalogue["heat_loss"].active

    def follow_arguments(self) -> None:
        if stood_for(self) is None:  # one that is asleep has not been edited
            self._follow_the_diameter()
            self._give_way_to_fixed_values()

    def _follow_the_diameter(self) -> None:
        """The heat loss that `fix_pipes` has fixed goes back to the catalogue's once the diameter is another."""
        diameter = self.inner_diameter_m
        loss = self.heat_loss_w_per_mk
        if self.pinned_m is None or (diameter.fixed and diameter.value == self.pinned_m):
            return
        if loss.value == self.pinned_loss:
            loss.unfix()
        self.keep(pinned_m=None, pinned_loss=None)

    def _give_way_to_fixed_values(self) -> None:
        """What the user fixes holds, so a row of ``catalogue`` that it would break is deactivated meanwhile."""
        rows = self.envelope
        can_yield = {side for side, row in rows.items() if row.active or side in self._overridden}
        overridden = overridden_sides(self) & can_yield
        for side in (self._overridden & can_yield) - overridden:
            rows[side].activate()
        for side in overridden:
            rows[side].deactivate()
        self.keep(_overridden=overridden)

    def properties(self, diameter: float, price: float, loss: float) -> tuple[float, float]:
        """The price, without digging, and the heat loss of a diameter. The other two tell pipes of one apart."""
        catalogue = self.network.catalogue
        if self.existing_size is not None and self.keeps(diameter, price):
            return 0.0, catalogue.loss[self.existing_size]
        on_curves = catalogue.price_curve(diameter), catalogue.loss_curve(diameter)
        if isclose(price, on_curves[0], rel_tol=ON_CURVE) and isclose(loss, on_curves[1], rel_tol=ON_CURVE):
            return price, loss  # as a relaxation has left them
        size = catalogue.find(diameter, price, loss)
        if size is None:
            return catalogue.interpolate(diameter)
        return catalogue.price[size], catalogue.loss[size]

    @property
    def existing_size(self) -> int | None:
        """The catalogue's number for the pipe in the ground, if there is one that may stay."""
        if self.existing_pipe is None or self.new_pipe is not None:
            return None
        return int(self.network.catalogue.names.index(self.existing_pipe))

    def keeps(self, diameter: float, price: float) -> bool:
        """Whether these describe the pipe in the ground, and not a new one of the same diameter."""
        sizes = self.network.catalogue.diameter
        same = self.existing_size is not None and abs(sizes[self.existing_size] - diameter) <= 1e-9
        return bool(same and (price == 0 or (sizes == sizes[self.existing_size]).sum() == 1))

    def rated_flow(self, t: str | None) -> Any:
        if not self.network.settings.rates_pipes:
            return self.flow_m3_per_s[t]
        return laws.rated_flow(
            self.flow_m3_per_s[t], self.peak_factor[t], self.reserve[t], self.reserve_onset[t]
        )

    def loss_in(self, situation: Situation) -> Any:
        """U, in W/(m·K)."""
        of_pipe = in_stage(self, situation, self.heat_loss_w_per_mk, "interim_loss_w_per_mk")
        return of_pipe * self.heat_loss_factor[None]

    def boosted(self) -> Any:
        """The sum ``boost_kpa``, by which pumps raise the pressure difference towards ``to_node``."""
        if self.component("boost_kpa") is None:
            boost = self.total("boost_kpa")
            for s in self.network.situations:
                drop = self.pressure_drop_kpa[s.name]
                self.rewrite(drop, drop.expr + 0.5 * self._carries(s) * boost[s.name])
                if self.component("highest_kpa") is not None:
                    self.rewrite(self.highest_kpa[s.name], self._highest_kpa(s, boost[s.name]))
        return self.boost_kpa

    def _highest_kpa(self, situation: Situation, boost: Any) -> Any:
        """The gauge pressure at the fuller end of the supply pipe. A pump adds half its lift where the water enters."""
        start, end = self.nodes
        t = situation.name
        at_start = start.supply_kpa[t] + 0.25 * (abs(boost) + boost)
        at_end = end.supply_kpa[t] + 0.25 * (abs(boost) - boost)
        return self._carries(situation) * start.filled[t] * end.filled[t] * laws.larger(at_start, at_end)

    def _carries(self, situation: Situation) -> Any:
        return 0.0 * self.built if situation.name in self.out_in else self.built * is_laid(self, situation)

    def _declare_pipe(self, length: Any, cost_factor: Any) -> None:
        catalogue = self.network.catalogue
        new = self.existing_size is None
        named = self.new_pipe or self.existing_pipe
        first = len(catalogue.pipes) // 2 if named is None else catalogue.names.index(named)
        built = self.add("built", pyo.Var(initialize=1, within=pyo.Binary))
        diameter = self.add(
            "inner_diameter_m", pyo.Var(initialize=float(catalogue.diameter[first]), bounds=(0, None))
        )
        first_price = float(catalogue.price[first]) + self.civil_cost_per_m if new else 0.0
        price = self.add("cost_per_m", pyo.Var(initialize=first_price))
        self.add("heat_loss_w_per_mk", pyo.Var(initialize=float(catalogue.loss[first])))
        declare_envelope(self, new)
        for name in catalogue.own:
            start = catalogue.properties(name, getattr(self.network.settings, name, None))[first]
            self.describe(self.add(f"pipe_{name}", pyo.Var(initialize=float(start))), Role.layout)
        self.expression("bore_m", diameter + NO_PIPE_M * (1 - built))
        self.expression("cost", length * cost_factor * price)
        pay_for_pipe(self, length * cost_factor)
        counted = [node for node in self.nodes if node.component("built_arcs") is not None]
        self.entries += [(node.built_arcs, built) for node in counted]

    def _declare_factor(self, name: str, given: Any, rule: Rule) -> None:
        self.parameter(name, given, rule)
        for variable in identify_variables(given) if is_variable(given) else ():
            if variable.value is None:  # Pyomo's zero would be no pipe to start from
                variable.set_value(1.0, skip_validation=True)

    def _declare_flow(self, length: Any) -> None:
        network = self.network
        settings = network.settings
        start, end = self.nodes
        flow = self.variable("flow_m3_per_s", 0.0)

        def supply_drop(situation: Situation) -> Any:
            t = situation.name
            return 0.5 * (self._carries(situation) * (start.dp_kpa[t] - end.dp_kpa[t]))

        drop = self.quantity("pressure_drop_kpa", supply_drop)
        if settings.rates_pipes:
            for name, initial in (("peak_factor", 1), ("reserve", 0), ("reserve_onset", 0)):
                self.variable(name, initial, role=Role.layout)
        per_kpa = PA_PER_KPA / (1 + settings.fittings_allowance) / length
        gradient = {t: per_kpa * drop[t] for t in flow}
        rated = {t: self.rated_flow(t) for t in flow}
        bore = {s.name: in_stage(self, s, self.bore_m, "interim_m") for s in network.situations}
        roughness = self.component("pipe_roughness_mm")

        def momentum(situation: Situation) -> Any:
            t = situation.name
            of_clean_pipe = laws.friction_gradient(rated[t], bore[t], settings, roughness)
            return gradient[t] == self.resistance_factor[None] * of_clean_pipe

        def friction_cost(situation: Situation) -> Any:
            weight = float(situation.peak) * network.reported(situation.phase)
            both_pipes_w = 2 * PA_PER_KPA * (drop[situation.name] * flow[situation.name])
            return weight * network.friction_per_w * both_pipes_w

        self.state(flow, self.law("momentum", momentum), NOMINAL_FLOW)
        velocity = {t: laws.velocity(rated[t], bore[t]) for t in flow}
        self._declare_limited("gradient", "pa_per_m", gradient, MAX_GRADIENT)
        self._declare_limited("velocity", "m_per_s", velocity, MAX_VELOCITY)
        self._declare_what_the_pipe_stands()
        self.contribute(start.net_inflow, lambda s: -flow[s.name])
        self.contribute(end.net_inflow, lambda s: flow[s.name])
        self.contribute(network.friction, friction_cost)

    def _declare_limited(self, name: str, unit: str, signed: dict[Any, Any], limit: Limit) -> None:
        """A quantity without its sign, and its limit: the pipe's own, or else the network's."""
        self.quantity(f"{name}_{unit}", lambda s: abs(signed[s.name]))
        own = self.component(f"pipe_{limit.name}")
        most = self.network.component(limit.name)
        if own is not None:
            self.law(f"{name}_limit", lambda s: (-1, signed[s.name] / own, 1), limit)
        elif most is not None:
            self.law(f"{name}_limit", lambda s: (-most, signed[s.name], most), limit)

    def _declare_what_the_pipe_stands(self) -> None:
        start, end = self.nodes
        hottest = self.component("pipe_max_supply_c")
        if hottest is not None:
            warmer = {t: laws.larger(start.supply_c[t], end.supply_c[t]) for t in self.flow_m3_per_s}
            self.law("temperature_limit", lambda s: warmer[s.name] / hottest <= 1, MAX_SUPPLY)
        rating = self.component("pipe_max_pressure_kpa")
        if rating is not None:
            highest = self.quantity("highest_kpa", lambda s: self._highest_kpa(s, 0.0))
            self.law("pressure_limit", lambda s: highest[s.name] / rating <= 1, RATING)

    def _declare_cooling(self, length: Any) -> None:
        lost = {}
        for situation in self.network.situations:
            flow = self.flow_m3_per_s[situation.name]
            carries = self._carries(situation)
            forward = carries * laws.mixing_weight(flow)
            backward = carries * laws.mixing_weight(-flow)
            either_way = laws.magnitude(flow, laws.STILL_FLOW)
            lost[situation.name] = self.carry_heat(situation, length, either_way, forward, backward)
        self.quantity("heat_loss_kw", lambda s: lost[s.name])

    def carry_heat(
        self, situation: Situation, length: Any, either_way: Any, forward: Any, backward: Any
    ) -> Any:
        """Adds the streams in both directions to the mixing at the two nodes, and returns the kW that they lose."""
        settings = self.network.settings
        start, end = self.nodes
        t = situation.name
        ambient = situation.ambient_c
        w_per_k = self.loss_in(situation) * length
        kept = laws.retention(w_per_k, either_way, settings)
        carried = 0.0
        for stream, up, down in ((forward, start, end), (backward, end, start)):
            supply_excess = up.supply_c[t] - ambient
            return_excess = down.return_c[t] - ambient
            arriving = stream * (supply_excess * kept + ambient - down.supply_c[t])
            returning = stream * (return_excess * kept + ambient - up.return_c[t])
            self.entries += [(down.supply_inflow[t], arriving), (up.return_inflow[t], returning)]
            carried = carried + stream * (supply_excess + return_excess)
        return laws.heat_per_volume(settings) * carried * (1 - kept)


def digging(arcs: Any) -> Any:
    """The `civil_cost_per_m` of each arc of a roster."""
    return arcs.each(lambda arc: arc.civil_cost_per_m, float)


if TYPE_CHECKING:
    Arc: Any  # made by the decorator
