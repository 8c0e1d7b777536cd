"""The block that holds a network's settings, catalogue and costs."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block
from pyomo.core.base.component import ComponentBase
from pyomo.core.base.global_set import UnindexedComponent_set

from ..case import DEFAULT_PIPES, Case, InputError, Settings, catalogue
from ..case.rules import ALTERNATIVE_PRICES, TARIFFS
from ..case.settings import KEYS
from ..engine.tiles import blocks_in
from .arguments import check_live, is_live, is_variable, read_once
from .catalogue import Catalogue
from .envelope import SIDES
from .outlook import COMPONENTS, YEARLY_TOTALS, OutlookData
from .period_set import PeriodSet
from .phase import Phase, phases
from .renaming import by_either_name
from .situation import Situation, in_phases, situations, with_present_hours
from .sums import Sums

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
    "heat_pump_power",
    "power_sales",
    "replacement",
    "residual",
)
#: These exist only where one of their keys is set or an element pays into them, so that their names are otherwise
#: free for users' own components.
_OPTIONAL_TERMS: dict[str, list[str]] = {
    "maintenance": ["maintenance_share"],
    "carbon": ["carbon_per_t"],
    "grant": ["grant_share", "grant_amount"],
    "heat_pump_power": [],
    "power_sales": [],
    "replacement": ["pipe_lifetime_years", "connection_lifetime_years"],
    "residual": ["pipe_lifetime_years", "connection_lifetime_years"],
}
YEAR_HOURS = 8760
#: Settings that become mutable parameters. A price may also be given as a variable, but a limit may not.
_PRICES = (
    "friction_per_w",
    "electricity_per_kwh",
    "heat_per_kwh",
    "pump_efficiency",
    "full_load_hours",
    *TARIFFS,
    "connection_cost_per_kw",
    "maintenance_share",
    "grant_share",
    "grant_amount",
    "carbon_per_t",
    "export_per_kwh",
    "electricity_co2_kg_per_kwh",
    *ALTERNATIVE_PRICES,
    "alternative_co2_kg_per_kwh",
)
_LIMITS = (
    "max_head_kpa",
    "max_gradient_pa_per_m",
    "max_velocity_m_per_s",
    "max_pressure_kpa",
    "boiling_margin_kpa",
)
_TOTALS = (*YEARLY_TOTALS, "revenue_from_charges")
TONNES_PER_KG = 1e-3
#: An element with a class from any other module is a user's own.
_OWN_MODULES = ("pyomo.", "pyomo_dhn.", "builtins")
_SETTINGS = frozenset(field.name for field in fields(Settings))
_READ_BY_ELEMENTS = ("settings", "catalogue", "situations", "formulation")
_OWN_COMPONENTS = frozenset(
    (
        *COST_TERMS,
        *_TOTALS,
        *COMPONENTS,
        "revenue",
        "heat_loss_kw",
        "present_value",
        "sells_heat",
        "prices_by_plant",
        "plant_hours",
        "static_kpa",
        "period",
    )
)


def _stays_live(name: str, given: Any) -> bool:
    """Whether the equations hold this Pyomo object itself, and so follow its changes."""
    if not is_live(given):
        return False
    return name in _PRICES or (name in _LIMITS and not is_variable(given))


def _first_value(name: str, given: Any, settings: Settings) -> float:
    """A free variable may have no value yet, or one that the key does not allow. It then starts at the setting."""
    value = pyo.value(given, exception=False) or 0.0
    if given.is_fixed() or KEYS[name].metadata["rule"].holds(value):
        return value
    usual = getattr(settings, name) or 0.0
    if given.is_variable_type():
        given.set_value(usual, skip_validation=True)
    return usual


def _has_cost_term(settings: Settings, name: str) -> bool:
    if name not in _OPTIONAL_TERMS:
        return True
    return any(getattr(settings, key) is not None for key in _OPTIONAL_TERMS[name])


def is_own_class(kind: type) -> bool:
    return all(base.__module__.startswith(_OWN_MODULES) for base in kind.__mro__)


def refuse_late_argument(block: Any, name: str, value: Any) -> None:
    """Pyomo would keep a plain value as an attribute, which nothing reads."""
    if block.component(name) is None and not isinstance(value, ComponentBase):
        raise InputError(
            f"{block.name}: {name} is not a parameter here. Give it as an argument of the block."
        )


@declare_custom_block(name="Network", rule="build")
class NetworkData(OutlookData):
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
        From each outage's name to the share of the peak demand that it must serve. They join ``period``.
    stages : list of int
        The years in which something is built, such as ``[0, 5]``. ``period`` then holds a year for each.
    scenarios : DataFrame
        With the columns of ``scenarios.csv``. ``period`` then holds every stage once for each.
        Costs are expected ones.

    ``total_cost`` is the sum of the expressions named in `COST_TERMS`, of which the last seven exist only where
    something is paid. ``net_present_value`` is ``revenue`` less that. Where consumers have an alternative,
    ``social_cost`` is the total with the ``left_out_cost`` of those who heat themselves. ``yearly_delivered_kwh``,
    ``yearly_pumping_kwh``, ``yearly_heat_pump_kwh`` and ``yearly_co2_t`` are a year's totals.
    Prices, ``present_value`` and the limits that are set are mutable parameters.
    """

    formulation: str
    catalogue: Catalogue
    situations: list[Situation]
    has_periods: bool
    has_alternatives: bool
    #: The case that it was built from, if any.
    case: Case | None
    #: Further result columns, by consumer.
    consumer_notes: dict[str, dict[str, Any]]
    #: Of its cleanest plant. Without periods, `design_point.py` sets it.
    least_co2_kg_per_kwh: float
    #: While this is set, consumers keep the substations of the last solve.
    simulating: bool
    solve_summary: dict[str, Any]
    solved_fingerprint: tuple[Any, ...]
    #: The variables that the last solve set, each with its value before and after.
    last_loaded: list[tuple[Any, float | None, float]]
    _cost_names: list[str]  # those of `COST_TERMS` that it has
    _situation_numbers: dict[Any, int]

    def build(
        self,
        *_index: Any,
        settings: Settings | None = None,
        pipes: Iterable[Any] | pd.DataFrame | None = None,
        formulation: str = "demand",
        periods: Any = None,
        outages: Mapping[str, float] | None = None,
        stages: Iterable[int] | None = None,
        scenarios: Any = None,
        **keys: Any,
    ) -> None:
        if formulation not in FORMULATIONS:
            raise InputError(f"{self.name}: formulation must be 'demand' or 'valve', not {formulation!r}")
        live = {name: given for name, given in keys.items() if _stays_live(name, given)}
        self.settings = self._with_keys(settings or Settings(), keys, live)
        self.formulation = formulation
        self.catalogue = Catalogue(DEFAULT_PIPES if pipes is None else catalogue(pipes), self.settings)
        self._declare_outlook(
            phases(self.settings, stages, scenarios), is_timed=stages is not None or scenarios is not None
        )
        self.situations = in_phases(situations(self.settings, periods, outages), self.phases)
        self._situation_numbers = {situation.name: k for k, situation in enumerate(self.situations)}
        self.has_periods = periods is not None
        if formulation == "valve":
            self._check_valve_formulation()

        self.case = None
        self.has_alternatives = False
        self.consumer_notes = {}
        self.least_co2_kg_per_kwh = 0.0
        self.simulating = False
        self.solve_summary = {}
        self.solved_fingerprint = ()
        self.last_loaded = []
        self._guests = []
        self.batches = []

        self._declare_sets()
        self._declare_parameters(live)
        self._declare_costs()
        self._declare_business()
        self._sums = Sums(
            [
                *map(self.component, _TOTALS),
                *(self.phase_part.values() if self.is_timed else ()),
                self.total_cost,
                self.revenue,
                *self.cost_terms.values(),
                *self.heat_loss_kw.values(),
            ]
        )
        if self.settings.viewpoint == "society":
            self.left_out_term()

    def _with_keys(self, settings: Settings, keys: dict[str, Any], live: dict[str, Any]) -> Settings:
        """The settings, changed by the values that the keywords have now."""
        values = {}
        for name, given in keys.items():
            if name in live:
                values[name] = _first_value(name, given, settings)
            else:
                values[name] = read_once(self, name, given)
        return settings.changed(**values)

    def _check_valve_formulation(self) -> None:
        if self.settings.rates_pipes:
            raise InputError(
                f"{self.name}: the valve formulation, and so the paper's method, has no simultaneity or hot water"
            )
        if self.situations[0].name is not None:
            raise InputError(
                f"{self.name}: the valve formulation, and so the paper's method, has one design point: "
                "no periods, outages, stages or scenarios"
            )

    def _declare_sets(self) -> None:
        if self.situations[0].name is not None:
            self.period = PeriodSet(self.situations)
        self.catalogue_sides = pyo.Set(initialize=SIDES)

    def _declare_parameters(self, live: dict[str, Any]) -> None:
        """The prices and limits that are set."""
        for name in (*_PRICES, *_LIMITS, "present_value"):
            value = getattr(self.settings, name)
            if name in live:
                self.add_component(name, pyo.Expression(expr=live[name]))
            elif value is not None:
                self.add_component(name, pyo.Param(initialize=value, mutable=True, within=pyo.Reals))

    def _declare_costs(self) -> None:
        """Costs, revenue and heat loss start at zero, and the elements add their terms."""
        self._cost_names = [name for name in COST_TERMS if _has_cost_term(self.settings, name)]
        for name in self._cost_names:
            self.add_component(name, pyo.Expression(expr=self._sum_of_parts(name)))
        self.total_cost = pyo.Expression(expr=sum(self.cost_terms.values()))
        self.revenue = pyo.Expression(expr=0.0)
        self.sells_heat = pyo.Param(initialize=0, mutable=True, within=pyo.Binary)
        self.net_present_value = pyo.Expression(expr=self.revenue - self.total_cost)
        self.heat_loss_kw = pyo.Expression(self.operation, initialize=0.0)
        if not self.has_periods:  # with periods or prices by plant, the losses are part of the heat produced
            self.prices_by_plant = pyo.Param(initialize=0, mutable=True, within=pyo.Binary)
        for point in self.design_points:
            price = self.escalated_value("heat", point.phase) * self.common_heat_per_kwh * YEAR_HOURS
            self.in_phase("heat_loss", point.phase).expr = price * self.heat_loss_kw[point.name]

    def _declare_business(self) -> None:
        """The year's totals, and the costs that follow from them and from the investment.

        Without periods, `design_point.py` writes the year's CO₂. With stages, each arc pays its own maintenance.
        """
        for name in _TOTALS:
            self.add_component(name, pyo.Expression(expr=self._sum_of_parts(name)))
        for phase in self.phases:
            co2_t = self.in_phase("yearly_co2_t", phase)
            co2_t.expr = self.electricity_co2_t(phase)
            if "carbon" in self._cost_names:
                price = self.escalated_value("carbon", phase) * self.carbon_per_t
                self.in_phase("carbon", phase).expr = price * co2_t
        if "maintenance" in self._cost_names and not self.is_timed:
            self.maintenance.expr = self.present_value * self.maintenance_share * self.investment
        if "grant" in self._cost_names:
            share = self.price_or_zero("grant_share")
            amount = self.price_or_zero("grant_amount")
            self.grant.expr = -share * self.investment - amount

    @property
    def cost_terms(self) -> dict[str, Any]:
        return {name: self.component(name) for name in self._cost_names}

    def cost_term(self, name: str) -> Any:
        """One of `COST_TERMS`, which is added to the total if it is not there yet."""
        if name not in self._cost_names:
            self._add_term(name, self._sum_of_parts(name))
            self._cost_names.append(name)
            self._sums.extend(self.total_cost, self.component(name))
        return self.component(name)

    def left_out_term(self) -> Any:
        """What heating themselves costs those who are not connected. It is declared with ``social_cost``."""
        if not self.has_alternatives:
            self._add_term("left_out_cost", 0.0)
            self._add_term("social_cost", self.total_cost + self.left_out_cost)
            self.has_alternatives = True
        return self.left_out_cost

    def _add_term(self, name: str, expression: Any) -> None:
        if self.component(name) is not None:
            raise InputError(f"{self.name}: the name {name} is needed for a cost term; rename your component")
        self.add_component(name, pyo.Expression(expr=expression))
        self._sums.begin(self.component(name))

    @property
    def objectives(self) -> list[Any]:
        """Those that it offers itself."""
        return [
            self.total_cost,
            self.net_present_value,
            *([self.social_cost] if self.has_alternatives else []),
        ]

    @property
    def design_points(self) -> list[Situation]:
        """Without periods, the one of each phase."""
        return [situation for situation in self.situations if situation.hours is None]

    def electricity_co2_t(self, phase: Phase) -> Any:
        """Of a year's electricity for pumps and heat pumps."""
        if self.settings.electricity_co2_kg_per_kwh is None:
            return 0.0
        kwh = self.in_phase("yearly_pumping_kwh", phase) + self.in_phase("yearly_heat_pump_kwh", phase)
        return TONNES_PER_KG * self.electricity_co2_kg_per_kwh * kwh

    def price_or_zero(self, name: str) -> Any:
        """A price, or 0 if it is not set."""
        return 0.0 if getattr(self.settings, name) is None else self.component(name)

    def carbon_price(self, co2_kg_per_kwh: Any, phase: Phase) -> Any:
        """Of a kWh in every year of a phase."""
        per_tonne = self.escalated_value("carbon", phase) * self.price_or_zero("carbon_per_t")
        return per_tonne * TONNES_PER_KG * co2_kg_per_kwh

    def rewrite_total(self, total: Any, expression: Any) -> None:
        """Unless the user has written another."""
        self._sums.rewrite(total, expression)

    def component(self, name_or_object: Any) -> Any:
        return by_either_name(super().component, name_or_object)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _SETTINGS:
            refuse_late_argument(self, name, value)
        if name in _READ_BY_ELEMENTS:
            self._wake_all()
        super().__setattr__(name, value)

    def add_component(self, name: str, component: Any) -> None:
        if name in _SETTINGS:
            self._wake_all()
        super().add_component(name, component)

    def del_component(self, name_or_object: Any) -> None:
        component = self.component(name_or_object)
        if component is not None and self.declares(component.local_name):
            self._wake_all()
        super().del_component(name_or_object)

    def declares(self, name: str) -> bool:
        """Whether a component of this name is the network's own, and not a user's."""
        return name in _SETTINGS or name in _OWN_COMPONENTS

    @property
    def common_heat_per_kwh(self) -> Any:
        """Without periods. It is 0 where the plants have prices of their own."""
        return (1 - self.prices_by_plant) * self.heat_per_kwh

    def label_of(self, key: Any) -> str:
        """Of a period, given by its key or by that label. What is neither gives its own text."""
        number = self._situation_numbers.get(key)
        return str(key if number is None else self.situations[number].label)

    def number_of(self, situation: Situation) -> int:
        return self._situation_numbers[situation.name]

    def period_of(self, situation: Situation) -> Situation:
        """The situation that an outage repeats, and otherwise itself."""
        return next(s for s in self.situations if s.peak) if situation.outage_of else situation

    def hours_in(self, situation: Situation) -> Any:
        return self.full_load_hours if situation.hours is None else situation.weight

    def electricity_price(self, situation: Situation) -> Any:
        if situation.electricity_per_kwh is None:
            return self.electricity_per_kwh
        return situation.electricity_per_kwh

    def export_price(self, situation: Situation) -> Any:
        if situation.export_per_kwh is None:
            return self.price_or_zero("export_per_kwh")
        return situation.export_per_kwh

    def pumping_price(self, situation: Situation, efficiency: Any = None) -> Any:
        """Of a kW of hydraulic power, by default at the plants' efficiency."""
        efficiency = self.pump_efficiency if efficiency is None else efficiency
        price = self.electricity_price(situation)
        return (
            self.escalated_value("electricity", situation.phase)
            * price
            * self.hours_in(situation)
            / efficiency
        )

    @property
    def unchanged(self) -> bool:
        """Whether the costs and balances hold the terms of this package's own elements, and nothing else."""
        kinds = {type(element) for element in self._sums.posted}
        kinds |= {type(batch.prototype) for batch in self.batches}
        if not all(is_own_class(kind) for kind in kinds):
            return False
        if any(is_variable(self.component(name)) for name in _PRICES):
            return False
        return self._sums.unedited

    @property
    def operation(self) -> Any:
        """The index of every operating quantity."""
        return UnindexedComponent_set if self.situations[0].name is None else self.period

    def refresh(self) -> None:
        """Rebuild balances and totals if elements were deactivated, deleted or activated again.

        The solvers and `results` call this. Call it yourself before giving the model to another solver.
        """
        self._check_live_settings()
        self.situations[:] = map(with_present_hours, self.situations)
        alike = self._follow_elements()
        self.sells_heat.value = int(any(getattr(element, "counts_heat", False) for element in alike))

    def _check_live_settings(self) -> None:
        """As they would be checked in a case."""
        for name in (*_PRICES, *_LIMITS):
            component = self.component(name)
            if getattr(self.settings, name) is not None and hasattr(component, "is_fixed"):
                check_live(self, name, component, KEYS[name].metadata["rule"])


def networks(model: Any) -> list[NetworkData]:
    """The active networks in a model, at any depth."""
    return [block for block in blocks_in(model) if isinstance(block, NetworkData)]


if TYPE_CHECKING:
    Network: Any  # made by the decorator
