"""The block that holds a network's settings, catalogue and costs."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap, ComponentSet
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.global_set import UnindexedComponent_set
from pyomo.core.expr import NPV_SumExpression, SumExpression
from pyomo.core.expr.numvalue import NumericConstant

from ..case import DEFAULT_PIPES, Case, InputError, Settings, catalogue
from ..case.rules import TARIFFS
from ..engine.errors import ModelError, listing
from .arguments import check_read_once, is_live, is_variable, read_once
from .catalogue import Catalogue
from .situation import Situation, situations

FORMULATIONS = ("demand", "valve")
COST_TERMS = (
    "investment",
    "friction",
    "pumping",
    "heat_loss",
    "production",
    "capacity",
    "connection",
    "maintenance",
    "carbon",
    "grant",
)
#: These exist only where one of their keys is set, so that their names are otherwise free for users' own components.
_OPTIONAL_TERMS = {
    "maintenance": ["maintenance_share"],
    "carbon": ["carbon_per_t"],
    "grant": ["grant_share", "grant_amount"],
}
YEAR_HOURS = 8760
_PRICES = (
    "friction_per_w",
    "electricity_per_kwh",
    "heat_per_kwh",
    "pump_efficiency",
    "full_load_hours",
    *TARIFFS,
    "maintenance_share",
    "grant_share",
    "grant_amount",
    "carbon_per_t",
)
_LIMITS = (
    "max_head_kpa",
    "max_gradient_pa_per_m",
    "max_velocity_m_per_s",
    "max_pressure_kpa",
    "boiling_margin_kpa",
)
_SETTINGS = frozenset(field.name for field in fields(Settings))


def same(expression: Any, other: Any) -> bool:
    """Whether two expressions are one. Pyomo wraps a plain number anew, after a copy for one, so those go by value."""
    constants = isinstance(expression, NumericConstant) and isinstance(other, NumericConstant)
    return expression is other or (constants and expression.value == other.value)


def by_either_name(find: Any, name: Any) -> Any:
    """Pyomo's core.scale_model puts a prefix on the names of variables and constraints."""
    found = find(name)
    return find(f"scaled_{name}") if found is None and isinstance(name, str) else found


def _lineage(block: Any) -> Iterator[Any]:
    while block is not None:
        yield block
        block = block.parent_block()


def _undo_renaming(block: Any) -> None:
    """After core.scale_model, the old names lead to their components again. It must have left their units alone."""
    if (factors := vars(block.model()).get("component_scaling_factor_map")) is None:
        return
    for component in block.component_objects((pyo.Var, pyo.Constraint), descend_into=False):
        if any(factors.get(data, 1) != 1 for data in component.values()):
            raise ModelError(
                f"core.scale_model has scaled {component.name}, but a network must keep its units. The "
                "solver reads scaling_factor itself"
            )
        vars(block).setdefault(component.local_name.removeprefix("scaled_"), component)


def refuse_late_argument(block: Any, name: str, value: Any) -> None:
    """Pyomo would keep a plain value as an attribute, which nothing reads."""
    if block.component(name) is None and not isinstance(value, ComponentBase):
        raise InputError(
            f"{block.name}: {name} is not a parameter here. Give it as an argument of the block."
        )


@declare_custom_block(name="Network", rule="build")
class NetworkData(BlockData):
    """A district heating network. Declare its nodes, arcs, consumers and producers on it, at any depth.

    Parameters
    ----------
    settings : Settings
        The assumptions. Any key of ``case.toml`` may also be given as a keyword.
    pipes : list of Pipe, DataFrame, or name
        The catalogue. The built-in ones are "steel", the default, "steel-twin" and "plastic".
    formulation : "demand" or "valve"
        With "demand", each consumer takes the least heat allowed and its flow is a state. With "valve",
        the paper's own, valve settings and plant inflows are design variables.
    periods : DataFrame
        With the columns of ``periods.csv``. Every operating quantity is then indexed by ``period``.
    outages : mapping
        From each scenario's name to the share of the peak demand that it must serve. They join ``period``.

    ``total_cost`` is the sum of the expressions named in `COST_TERMS`, of which the last three exist only if
    their keys are set. ``net_present_value`` is ``revenue`` less that. ``yearly_delivered_kwh``,
    ``yearly_pumping_kwh`` and ``yearly_co2_t`` are a year's totals.
    Prices, ``present_value`` and the limits that are set are mutable parameters.
    """

    def build(
        self,
        *_index: Any,
        settings: Settings | None = None,
        pipes: Iterable[Any] | pd.DataFrame | None = None,
        formulation: str = "demand",
        periods: Any = None,
        outages: Mapping[str, float] | None = None,
        **keys: Any,
    ) -> None:
        if formulation not in FORMULATIONS:
            raise InputError(f"{self.name}: formulation must be 'demand' or 'valve', not {formulation!r}")
        live = {
            name: keys[name]
            for name in keys
            if is_live(keys[name]) and (name in _PRICES or (name in _LIMITS and not is_variable(keys[name])))
        }
        keys = {
            name: pyo.value(given, exception=False) or 0.0 if name in live else read_once(self, name, given)
            for name, given in keys.items()
        }
        settings = (settings or Settings()).changed(**keys)
        self.settings, self.formulation = settings, formulation
        self.catalogue = Catalogue(DEFAULT_PIPES if pipes is None else catalogue(pipes), settings)
        self.situations, self.has_periods = situations(settings, periods, outages), periods is not None
        if formulation == "valve" and settings.rates_pipes:
            raise InputError(
                f"{self.name}: the valve formulation, and so the paper's method, has no simultaneity or hot water"
            )
        if self.situations[0].name is not None:
            if formulation == "valve":
                raise InputError(
                    f"{self.name}: the valve formulation, and so the paper's method, has one design point: "
                    "no periods or outages"
                )
            self.period = pyo.Set(initialize=[situation.name for situation in self.situations])
        self.consumer_notes: dict[str, dict[str, Any]] = {}  # further result columns, by consumer
        self.case: Case | None = None
        self.simulating = False  # then consumers keep the substations of the last solve
        self.solve_summary: dict[str, Any] = {}
        self.solved_fingerprint: tuple[Any, ...] = ()
        self._posted: list[Any] = []
        self._guests: list[Any] = []
        #: The variables that the last solve set, each with its value before and after.
        self.last_loaded: list[tuple[Any, float | None, float]] = []

        self.catalogue_sides = pyo.Set(initialize=["smallest", "largest", "price", "heat_loss"])
        for name in (*_PRICES, *_LIMITS, "present_value"):
            if name in live:
                self.add_component(name, pyo.Expression(expr=live[name]))
            elif (value := getattr(settings, name)) is not None:
                self.add_component(name, pyo.Param(initialize=value, mutable=True, within=pyo.Reals))
        self._terms = [
            name
            for name in COST_TERMS
            if name not in _OPTIONAL_TERMS
            or any(getattr(settings, k) is not None for k in _OPTIONAL_TERMS[name])
        ]
        for name in self._terms:
            self.add_component(name, pyo.Expression(expr=0.0))
        self.total_cost = pyo.Expression(expr=sum(self.cost_terms.values()))
        self.revenue = pyo.Expression(expr=0.0)
        self.sells_heat = pyo.Param(initialize=0, mutable=True, within=pyo.Binary)
        self.net_present_value = pyo.Expression(expr=self.revenue - self.total_cost)
        self.heat_loss_kw = pyo.Expression(self.operation, initialize=0.0)
        if not self.has_periods:  # with periods, the losses are part of the heat that is produced
            self.heat_loss.expr = self.heat_loss_price * self.heat_loss_kw[self.situations[0].name]
        totals = (
            *self._declare_business(),
            self.total_cost,
            self.revenue,
            *self.cost_terms.values(),
            *self.heat_loss_kw.values(),
        )
        self._sums = ComponentMap((total, total.expr) for total in totals)

    def _declare_business(self) -> list[Any]:
        """The year's totals, and the costs that follow from them and from the investment.

        Without periods, `carbon.py` writes the year's CO₂.
        """
        names = "yearly_delivered_kwh", "yearly_pumping_kwh", "revenue_from_charges", "yearly_co2_t"
        for name in names:
            self.add_component(name, pyo.Expression(expr=0.0))
        self.least_co2_kg_per_kwh = 0.0
        if "carbon" in self._terms:
            self.carbon.expr = self.present_value * self.carbon_per_t * self.yearly_co2_t
        if "maintenance" in self._terms:
            self.maintenance.expr = self.present_value * self.maintenance_share * self.investment
        if "grant" in self._terms:
            self.grant.expr = -self.price_or_zero("grant_share") * self.investment - self.price_or_zero(
                "grant_amount"
            )
        return list(map(self.component, names))

    @property
    def cost_terms(self) -> dict[str, Any]:
        return {name: self.component(name) for name in self._terms}

    def price_or_zero(self, name: str) -> Any:
        """A price, or 0 if it is not set."""
        return 0.0 if getattr(self.settings, name) is None else self.component(name)

    def escalated_value(self, kind: str) -> Any:
        """Of a payment of 1 in the first year for "heat", "electricity" or "revenue", with all later ones."""
        rise = getattr(self.settings, f"{kind}_escalation")
        return self.settings.escalated(rise) * self.present_value if rise else self.present_value

    def carbon_price(self, co2_kg_per_kwh: Any) -> Any:
        """Of a kWh in every year."""
        return self.present_value * self.price_or_zero("carbon_per_t") * 1e-3 * co2_kg_per_kwh

    def rewrite_total(self, total: Any, expression: Any) -> None:
        """Unless the user has written another."""
        if same(self._sums[total], total.expr):
            total.expr = expression
            self._sums[total] = total.expr

    def component(self, name_or_object: Any) -> Any:
        return by_either_name(super().component, name_or_object)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS:
            refuse_late_argument(self, name, value)
        super().__setattr__(name, value)

    @property
    def heat_loss_price(self) -> Any:
        """Of a kW that is lost all year."""
        return self.escalated_value("heat") * self.heat_per_kwh * YEAR_HOURS

    def period_of(self, situation: Situation) -> Situation:
        """The situation that an outage repeats, and otherwise itself."""
        return next(s for s in self.situations if s.peak) if situation.outage_of else situation

    def hours_in(self, situation: Situation) -> Any:
        return self.full_load_hours if situation.hours is None else situation.hours

    def electricity_price(self, situation: Situation) -> Any:
        return (
            self.electricity_per_kwh
            if situation.electricity_per_kwh is None
            else situation.electricity_per_kwh
        )

    def pumping_price(self, situation: Situation, efficiency: Any = None) -> Any:
        """Of a kW of hydraulic power, by default at the plants' efficiency."""
        efficiency = self.pump_efficiency if efficiency is None else efficiency
        price = self.electricity_price(situation)
        return self.escalated_value("electricity") * price * self.hours_in(situation) / efficiency

    @property
    def unchanged(self) -> bool:
        """Whether the costs and balances hold the terms of this package's own elements, and nothing else."""
        kinds = {kind for own in set(map(type, self._posted)) for kind in own.__mro__}
        foreign = any(not kind.__module__.startswith(("pyomo.", "pyomo_dhn.", "builtins")) for kind in kinds)
        prices = (self.component(name) for name in _PRICES)
        return (
            not foreign
            and not any(map(is_variable, prices))
            and all(same(total.expr, expression) for total, expression in self._sums.items())
        )

    @property
    def operation(self) -> Any:
        """The index of every operating quantity."""
        return UnindexedComponent_set if self.situations[0].name is None else self.period

    def _members(self, active: bool | None = True) -> list[Any]:
        """Its elements, with those that are declared outside it."""
        own = [b for b in self.block_data_objects(active=active) if getattr(b, "network", None) is self]
        chains = ((guest, list(_lineage(guest))) for guest in self._guests)
        return own + [
            guest
            for guest, chain in chains
            if chain[-1] is self.model() and (not active or all(block.active for block in chain))
        ]

    def elements(self, kind: type[Any], active: bool | None = True, sides: bool = False) -> list[Any]:
        """The blocks of one kind that belong to this network. `sides` adds those of heat exchangers."""
        return [b for b in self._members(active) if isinstance(b, kind) and (sides or not b.is_side)]

    def post(self, element: Any) -> None:
        """Add an element's terms to the balances of its nodes and to the network's totals."""
        if not any(block is self for block in _lineage(element)) and not any(
            g is element for g in self._guests
        ):
            self._guests.append(element)
        self._posted.append(element)
        for total, term in element.entries:
            own = same(self._sums.get(total, total.expr), total.expr)
            summed = total.expr + term
            # Pyomo nests sums without variables two by two, which soon gets too deep to evaluate.
            total.expr = SumExpression(list(summed.args)) if type(summed) is NPV_SumExpression else summed
            self._sums[total] = total.expr if own else None

    def refresh(self) -> None:
        """Rebuild balances and totals if elements were deactivated, deleted or activated again.

        The solvers and `results` call this. Call it yourself before giving the model to another solver.
        """
        active = self._members()
        alive = set(map(id, active))
        for block in (self, *active):
            _undo_renaming(block)
            check_read_once(block)
        for element in active:
            element.follow_arguments()
            for node in element.nodes:
                if id(node) not in alive:
                    raise InputError(f"{element.name} is active, but its node {node.name} is not")
        for element in {type(element): element for element in active}.values():
            element.follow_network(self)
        self.sells_heat.value = int(any(getattr(element, "pays", False) for element in active))
        if alive != set(map(id, self._posted)):
            self.repost()

    def repost(self) -> None:
        """Rebuild the sums from the entries that the active elements have now."""
        elements = self._members()
        totals = ComponentSet(total for element in self._posted for total, _ in element.entries)
        if edited := [
            t.name for t in totals if t.parent_component() is not None and not same(t.expr, self._sums[t])
        ]:
            raise InputError(
                f"{listing(edited)} must be rebuilt, since elements were deactivated, deleted or activated, and "
                f"your changes there would be lost. Call {self.name}.refresh() before you make them."
            )
        for total in totals:
            del self._sums[total]
            if total.parent_component() is not None:
                total.expr = 0.0
                self._sums[total] = total.expr
        self._posted = []
        for element in elements:
            self.post(element)


def networks(model: Any) -> list[NetworkData]:
    """The active networks in a model, at any depth."""
    return [block for block in model.block_data_objects(active=True) if isinstance(block, NetworkData)]


if TYPE_CHECKING:
    Network: Any  # made by the decorator
