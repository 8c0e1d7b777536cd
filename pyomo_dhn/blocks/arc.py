"""A candidate trench with its supply and return pipe."""

from math import dist
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from ..case import InputError
from ..case.rules import LAYINGS, NOT_NEGATIVE, POSITIVE
from . import laws
from .element import ElementData
from .situation import Situation

#: The paper's stand-in for no pipe, in m, at which the equations are still defined.
NO_PIPE_M = 0.002
#: Below this flow in m³/s, Newton's tolerance is absolute.
NOMINAL_FLOW = 1e-5


@declare_custom_block(name="Arc", rule="build")
class ArcData(ElementData):
    """A trench from ``from_node`` to ``to_node``. Its direction is only a sign convention.

    ``length_m`` defaults to the straight line between the nodes, and ``cost_factor`` to 1. Equations 1 to 4::

        momentum   built · pressure_drop = (1 + fittings_allowance) · length · friction_gradient(flow, bore)
        cooling    T_out − ambient = (T_in − ambient) · exp(−heat_loss_w_per_mk · length / (ρ·cp·|flow|))

    ``existing_pipe`` names a catalogue pipe in the ground, which costs nothing to keep and may be replaced
    unless ``locked``. ``laying`` is "required" or "forbidden". ``out_in`` lists the outages that it is out in.
    With simultaneity or hot water, friction and limits see `laws.rated_flow`, whose ``peak_factor``, ``reserve`` and
    ``reserve_onset`` the solver sets. Pipes for services are laid only where ``kind`` is "service". Where pipes have
    a roughness or limits of their own, the solver sets ``pipe_roughness_mm`` and the like with the diameter.

    The cooling enters the mixing equations of the two nodes, under either flow direction.

    ========================  =======  ===========================================================
    ``built``                          1 or 0. Fix it to require or forbid the arc.
    ``inner_diameter_m``      m        0 if not built. Fix it to prescribe a size.
    ``cost_per_m``            1/m      set by the solver from the catalogue
    ``heat_loss_w_per_mk``    W/(m·K)  of one pipe; set by the solver from the catalogue
    ``bore_m``                m        the diameter to use in laws: never zero
    ``flow_m3_per_s``         m³/s     in the supply pipe, positive from ``from_node`` to ``to_node``
    ``pressure_drop_kpa``     kPa      along the supply pipe, with the sign of the flow
    ``gradient_pa_per_m``     Pa/m     never negative
    ``velocity_m_per_s``      m/s      never negative
    ``heat_loss_kw``          kW       of both pipes
    ``highest_kpa``           kPa      gauge; only where pipes have a ``max_pressure_kpa``
    ``cost``                           the investment
    ========================  =======  ===========================================================
    """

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
    ) -> None:
        self.attach(from_node=from_node, to_node=to_node)
        if from_node is to_node:
            raise InputError(f"{self.name} begins and ends at {from_node.name}")
        if length_m is None:
            if not (from_node.position and to_node.position):
                raise InputError(f"{self.name} needs a length_m, or coordinates on both nodes")
            length_m = dist(from_node.position, to_node.position)
        length = self.parameter("length_m", length_m, POSITIVE, may_vary=False)
        if existing_pipe is not None and existing_pipe not in self.network.catalogue.names:
            raise InputError(f"{self.name}: existing_pipe {existing_pipe!r} is not in the catalogue")
        if laying not in (None, *LAYINGS) or (locked and existing_pipe is None):
            raise InputError(
                f"{self.name}: laying is 'required' or 'forbidden', and only an existing_pipe can be locked"
            )
        self.keep(
            existing_pipe=existing_pipe, locked=locked, laying=laying, kind=kind, out_in=self.outages(out_in)
        )
        self._declare_pipe(length, self.parameter("cost_factor", cost_factor, NOT_NEGATIVE, may_vary=False))
        if existing_pipe is not None or laying is not None:
            self.built.fix(int(laying != "forbidden"))
        if locked and self.built.value:
            self.inner_diameter_m.fix()
            self.cost_per_m.fix()
        self._declare_flow(length)
        self._declare_cooling(length)

    @property
    def from_node(self) -> Any:
        return self.nodes[0]

    @property
    def to_node(self) -> Any:
        return self.nodes[1]

    @property
    def is_candidate(self) -> bool:
        """Whether it may be built, or might have been before `fix_pipes`."""
        return bool(self.built.value or not self.built.fixed or vars(self).get("was_candidate"))

    @property
    def envelope(self) -> dict[str, Any]:
        """The rows of ``catalogue`` by side, without those that the user has rewritten."""
        return {side: row for side, (row, expression) in self._envelope.items() if row.expr is expression}

    def properties(self, diameter: float, price: float, loss: float) -> tuple[float, float]:
        """The price and heat loss that go with a diameter. The other two tell pipes of one diameter apart."""
        catalogue = self.network.catalogue
        if self.keeps(diameter, price):
            return 0.0, catalogue.loss[self.existing_size]
        size = catalogue.find(diameter, price, loss)
        return catalogue.interpolate(diameter) if size < 0 else (catalogue.price[size], catalogue.loss[size])

    @property
    def existing_size(self) -> int:
        """The catalogue's number for the pipe in the ground, or -1."""
        return -1 if self.existing_pipe is None else self.network.catalogue.names.index(self.existing_pipe)

    def keeps(self, diameter: float, price: float) -> bool:
        """Whether these describe the pipe in the ground, and not a new one of the same diameter."""
        sizes = self.network.catalogue.diameter
        same = self.existing_size >= 0 and abs(sizes[self.existing_size] - diameter) <= 1e-9
        return bool(same and (price == 0 or (sizes == sizes[self.existing_size]).sum() == 1))

    def rated_flow(self, t: str | None) -> Any:
        if not self.network.settings.rates_pipes:
            return self.flow_m3_per_s[t]
        return laws.rated_flow(
            self.flow_m3_per_s[t], self.peak_factor[t], self.reserve[t], self.reserve_onset[t]
        )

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
        return 0.0 * self.built if situation.name in self.out_in else self.built

    def _declare_pipe(self, length: Any, cost_factor: Any) -> None:
        catalogue = self.network.catalogue
        new = self.existing_pipe is None
        middle = len(catalogue.pipes) // 2 if new else self.existing_size
        built = self.add("built", pyo.Var(initialize=1, within=pyo.Binary))
        diameter = self.add(
            "inner_diameter_m", pyo.Var(initialize=float(catalogue.diameter[middle]), bounds=(0, None))
        )
        price = self.add("cost_per_m", pyo.Var(initialize=float(catalogue.price[middle] * new)))
        loss = self.add("heat_loss_w_per_mk", pyo.Var(initialize=float(catalogue.loss[middle])))
        # Every catalogue pipe meets these, so they make the model a valid relaxation for any solver.
        envelope = self.add("catalogue", pyo.Constraint(self.network.catalogue_sides))
        envelope["smallest"] = diameter - float(catalogue.diameter[0]) * built >= 0
        envelope["largest"] = diameter - float(catalogue.diameter[-1]) * built <= 0
        envelope["price"] = price - (built * catalogue.price_curve(diameter) if new else 0) >= 0
        envelope["heat_loss"] = loss - built * catalogue.loss_curve(diameter) >= 0
        self.keep(_envelope={side: (row, row.expr) for side, row in envelope.items()})
        for name in catalogue.own:
            start = catalogue.properties(name, getattr(self.network.settings, name, None))[middle]
            self.add(f"pipe_{name}", pyo.Var(initialize=float(start)))
        self.expression("bore_m", diameter + NO_PIPE_M * (1 - built))
        cost = self.expression("cost", length * cost_factor * price)
        self.entries.append((self.network.investment, cost))
        self.entries += [(node.built_arcs, built) for node in self.nodes if "built_arcs" in vars(node)]

    def _declare_flow(self, length: Any) -> None:
        network, (start, end), bore = self.network, self.nodes, self.bore_m
        flow = self.variable("flow_m3_per_s", 0.0)
        drop = self.quantity(
            "pressure_drop_kpa",
            lambda s: 0.5 * (self._carries(s) * (start.dp_kpa[s.name] - end.dp_kpa[s.name])),
        )
        per_kpa = 1e3 / (1 + network.settings.fittings_allowance) / length
        if network.settings.rates_pipes:
            for name, initial in (("peak_factor", 1), ("reserve", 0), ("reserve_onset", 0)):
                self.variable(name, initial)
        gradient, peak = {t: per_kpa * drop[t] for t in flow}, {t: self.rated_flow(t) for t in flow}
        velocity, roughness = (
            {t: laws.velocity(peak[t], bore) for t in flow},
            vars(self).get("pipe_roughness_mm"),
        )
        momentum = self.law(
            "momentum",
            lambda s: (
                gradient[s.name] == laws.friction_gradient(peak[s.name], bore, network.settings, roughness)
            ),
        )
        self.state(flow, momentum, NOMINAL_FLOW)
        self._declare_limited("gradient", "pa_per_m", gradient)
        self._declare_limited("velocity", "m_per_s", velocity)
        if (hottest := vars(self).get("pipe_max_supply_c")) is not None:
            warmer = {t: laws.larger(start.supply_c[t], end.supply_c[t]) for t in flow}
            self.law("temperature_limit", lambda s: warmer[s.name] / hottest <= 1)
        if (rating := vars(self).get("pipe_max_pressure_kpa")) is not None:
            highest = self.quantity("highest_kpa", lambda s: self._highest_kpa(s, 0.0))
            self.law("pressure_limit", lambda s: highest[s.name] / rating <= 1)
        self.contribute(start.net_inflow, lambda s: -flow[s.name])
        self.contribute(end.net_inflow, lambda s: flow[s.name])
        self.contribute(
            network.friction,
            lambda s: float(s.peak) * network.friction_per_w * (2e3 * (drop[s.name] * flow[s.name])),
        )

    def _declare_limited(self, name: str, unit: str, signed: dict[Any, Any]) -> None:
        self.quantity(f"{name}_{unit}", lambda s: abs(signed[s.name]))
        if (own := vars(self).get(f"pipe_max_{name}_{unit}")) is not None:
            self.law(f"{name}_limit", lambda s: (-1, signed[s.name] / own, 1))
        elif (limit := self.network.component(f"max_{name}_{unit}")) is not None:
            self.law(f"{name}_limit", lambda s: (-limit, signed[s.name], limit))

    def _declare_cooling(self, length: Any) -> None:
        lost = {}
        for situation in self.network.situations:
            flow, carries = self.flow_m3_per_s[situation.name], self._carries(situation)
            streams = (carries * laws.mixing_weight(inflow) for inflow in (flow, -flow))
            lost[situation.name] = self.carry_heat(
                situation, length, laws.magnitude(flow, laws.STILL_FLOW), *streams
            )
        self.quantity("heat_loss_kw", lambda s: lost[s.name])

    def carry_heat(self, situation: Situation, length: Any, speed: Any, forward: Any, backward: Any) -> Any:
        """Adds the streams in both directions to the mixing at the two nodes, and returns the kW that they lose."""
        settings, (start, end), t, ambient = (
            self.network.settings,
            self.nodes,
            situation.name,
            situation.ambient_c,
        )
        kept, carried = laws.retention(self.heat_loss_w_per_mk * length, speed, settings), 0.0
        for stream, up, down in ((forward, start, end), (backward, end, start)):
            supply, back = up.supply_c[t] - ambient, down.return_c[t] - ambient
            self.entries += [
                (down.supply_inflow[t], stream * (supply * kept + ambient - down.supply_c[t])),
                (up.return_inflow[t], stream * (back * kept + ambient - up.return_c[t])),
            ]
            carried = carried + stream * (supply + back)
        return laws.heat_per_volume(settings) * carried * (1 - kept)


if TYPE_CHECKING:
    Arc: Any  # made by the decorator
