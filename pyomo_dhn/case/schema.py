"""The tables of a case and their columns. Reading, validating and writing all follow this one list."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from . import rules
from .rules import NOT_NEGATIVE, POSITIVE, Rule


@dataclass(frozen=True)
class Column:
    """An optional column's empty cells take `default`, or stay missing if that is None."""

    name: str
    kind: Literal["text", "number", "boolean", "choice", "reference"]
    required: bool = False
    rule: Rule | None = None  # of a number
    choices: tuple[str, ...] = ()  # of a choice
    target: str = ""  # of a reference: a table listed earlier
    default: float | bool | str | None = None
    for_model: bool = True  # whether it is an argument of the element's block


@dataclass(frozen=True)
class Schema:
    """`name` is both the file's stem and the field of `Case`. The `key`, if any, is the first column."""

    name: str
    columns: tuple[Column, ...]
    key: str | None = "id"
    required: bool = True
    may_be_empty: bool = False
    max_rows: int | None = None

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]


_ID = Column("id", "text", required=True)
_NODE = Column("node", "reference", required=True, target="nodes")
_FROM_YEAR = Column("from_year", "number", rule=rules.YEAR)
_UPKEEP = (
    Column("maintenance_share", "number", rule=rules.FRACTION),
    Column("lifetime_years", "number", rule=rules.LIFETIME),
    Column("grant_share", "number", rule=rules.FRACTION),
)

NODES = Schema(
    "nodes",
    (
        _ID,
        Column("x", "number"),
        Column("y", "number"),
        Column("height_m", "number", rule=rules.HEIGHT_M),
        Column("transit", "boolean"),
    ),
    max_rows=rules.MAX_NODES,
)
ARCS = Schema(
    "arcs",
    (
        _ID,
        Column("from_node", "reference", required=True, target="nodes"),
        Column("to_node", "reference", required=True, target="nodes"),
        Column("length_m", "number", rule=POSITIVE),
        Column("cost_factor", "number", rule=NOT_NEGATIVE, default=1.0),
        Column("existing_pipe", "text"),
        Column("locked", "boolean"),
        Column("laying", "choice", choices=rules.LAYINGS),
        Column("kind", "text"),
        Column("resistance_factor", "number", rule=POSITIVE),
        Column("heat_loss_factor", "number", rule=NOT_NEGATIVE),
        Column("new_pipe", "text"),
        Column("civil_cost_per_m", "number", rule=NOT_NEGATIVE),
    ),
    max_rows=rules.MAX_ARCS,
)
CONSUMERS = Schema(
    "consumers",
    (
        _ID,
        _NODE,
        Column("peak_kw", "number", required=True, rule=rules.HEAT_KW),
        Column("design_supply_c", "number", rule=rules.WATER_C),
        Column("design_return_c", "number", rule=rules.WATER_C),
        Column("design_dp_kpa", "number", rule=POSITIVE),
        Column("radiator_exponent", "number", rule=rules.RADIATOR_EXPONENT),
        Column("fixed_return_c", "number", rule=rules.WATER_C),
        Column("fixed_drop_k", "number", rule=POSITIVE),
        Column("min_supply_c", "number", rule=rules.WATER_C),
        Column("optional", "boolean"),
        Column("connection_cost", "number"),
        Column("revenue_per_kwh", "number", rule=NOT_NEGATIVE),
        Column("full_load_hours", "number", rule=rules.between(0, 8784)),
        Column("min_dp_kpa", "number", rule=NOT_NEGATIVE),
        Column("dwellings", "number", rule=NOT_NEGATIVE),
        Column("standing_charge", "number", rule=NOT_NEGATIVE),
        Column("capacity_charge_per_kw", "number", rule=NOT_NEGATIVE),
        Column("building_type", "text", for_model=False),
        _FROM_YEAR,
        Column("take_up", "number", rule=rules.SHARE, for_model=False),
        Column("alternative_per_kwh", "number", rule=NOT_NEGATIVE),
        Column("alternative_cost_per_kw", "number", rule=NOT_NEGATIVE),
        Column("alternative_co2_kg_per_kwh", "number", rule=rules.CO2),
        Column("connection_cost_per_kw", "number", rule=NOT_NEGATIVE),
        Column("dropped", "boolean"),
    ),
    max_rows=rules.MAX_CONSUMERS,
)
PRODUCERS = Schema(
    "producers",
    (
        _ID,
        _NODE,
        Column("supply_c", "number", required=True, rule=rules.WATER_C),
        Column("max_kw", "number", rule=POSITIVE),
        Column("min_supply_c", "number", rule=rules.WATER_C),
        Column("max_supply_c", "number", rule=rules.WATER_C),
        Column("heat_per_kwh", "number"),
        Column("capacity_cost_per_kw", "number", rule=NOT_NEGATIVE),
        Column("co2_kg_per_kwh", "number", rule=rules.CO2),
        Column("fixed_cost", "number", rule=NOT_NEGATIVE),
        Column("one_of", "text"),
        Column("min_kw", "number", rule=NOT_NEGATIVE),
        Column("max_mwh", "number", rule=NOT_NEGATIVE),
        Column("carnot_share", "number", rule=rules.EFFICIENCY),
        Column("source_c", "number", rule=rules.SOURCE_C),
        Column("power_per_heat", "number", rule=rules.POWER_PER_HEAT),
        _FROM_YEAR,
        Column("until_year", "number", rule=rules.YEAR),
        *_UPKEEP,
    ),
)
STORAGES = Schema(
    "storages",
    (
        _ID,
        _NODE,
        Column("max_m3", "number", rule=POSITIVE),
        Column("fixed_cost", "number", rule=NOT_NEGATIVE),
        Column("cost_per_m3", "number", rule=NOT_NEGATIVE),
        Column("loss_per_day", "number", rule=rules.FRACTION),
        _FROM_YEAR,
        *_UPKEEP,
    ),
    required=False,
    may_be_empty=True,
    max_rows=rules.MAX_EQUIPMENT,
)
_COSTS = Column("fixed_cost", "number", rule=NOT_NEGATIVE), Column("cost_per_kw", "number", rule=NOT_NEGATIVE)
PUMPS = Schema(
    "pumps",
    (
        _ID,
        Column("arc", "reference", required=True, target="arcs"),
        Column("max_lift_kpa", "number", required=True, rule=POSITIVE),
        Column("efficiency", "number", rule=rules.EFFICIENCY),
        *_COSTS,
        Column("optional", "boolean"),
        *_UPKEEP,
    ),
    required=False,
    may_be_empty=True,
    max_rows=rules.MAX_EQUIPMENT,
)
HEAT_EXCHANGERS = Schema(
    "heat_exchangers",
    (
        _ID,
        Column("primary_node", "reference", required=True, target="nodes"),
        Column("secondary_node", "reference", required=True, target="nodes"),
        Column("supply_c", "number", rule=rules.WATER_C),
        Column("approach_k", "number", rule=rules.between(0, 50)),
        Column("pressure_loss_kpa", "number", rule=NOT_NEGATIVE),
        Column("max_kw", "number", rule=POSITIVE),
        *_COSTS,
        *_UPKEEP,
    ),
    required=False,
    may_be_empty=True,
    max_rows=rules.MAX_EQUIPMENT,
)
PIPES = Schema(
    "pipes",
    (
        Column("name", "text", required=True),
        Column("inner_diameter_m", "number", required=True, rule=rules.DIAMETER_M),
        Column("cost_per_m", "number", required=True, rule=NOT_NEGATIVE),
        Column("casing_diameter_m", "number", rule=rules.DIAMETER_M),
        Column("heat_loss_w_per_mk", "number", rule=NOT_NEGATIVE),
        Column("roughness_mm", "number", rule=POSITIVE),
        Column("max_gradient_pa_per_m", "number", rule=POSITIVE),
        Column("max_velocity_m_per_s", "number", rule=POSITIVE),
        Column("max_supply_c", "number", rule=rules.WATER_C),
        Column("use", "choice", choices=("main", "service", "either")),
        Column("max_pressure_kpa", "number", rule=POSITIVE),
        Column("outer_diameter_m", "number", rule=rules.DIAMETER_M),
        Column("twin_spacing_m", "number", rule=rules.DIAMETER_M),
    ),
    key="name",
    required=False,
)

PERIODS = Schema(
    "periods",
    (
        _ID,
        Column("hours", "number", required=True, rule=rules.between(0, 8784)),
        Column("load", "number", rule=rules.LOAD, default=1.0),
        Column("ambient_c", "number", rule=rules.between(-60, 60)),
        Column("heat_per_kwh", "number"),
        Column("electricity_per_kwh", "number", rule=NOT_NEGATIVE),
        Column("air_c", "number", rule=rules.AIR_C),
        Column("export_per_kwh", "number"),
        Column("day", "text"),
        Column("step_h", "number", rule=rules.STEP_H),
    ),
    required=False,
    max_rows=rules.MAX_PERIODS,
)
_PERIOD = Column("period", "reference", required=True, target="periods")
CONSUMER_PERIODS = Schema(
    "consumer_periods",
    (
        Column("consumer", "reference", required=True, target="consumers"),
        _PERIOD,
        Column("load_kw", "number", required=True, rule=rules.HEAT_KW),
    ),
    key=None,
    required=False,
    may_be_empty=True,
)
PRODUCER_PERIODS = Schema(
    "producer_periods",
    (
        Column("producer", "reference", required=True, target="producers"),
        _PERIOD,
        Column("heat_per_kwh", "number"),
        Column("max_kw", "number", rule=NOT_NEGATIVE),
        Column("supply_c", "number", rule=rules.WATER_C),
        Column("source_c", "number", rule=rules.SOURCE_C),
        Column("availability", "number", rule=rules.SHARE),
    ),
    key=None,
    required=False,
    may_be_empty=True,
)

OUTAGES = Schema(
    "outages",
    (
        _ID,
        Column("producer", "reference", target="producers"),
        Column("arc", "reference", target="arcs"),
        Column("share", "number", rule=rules.EFFICIENCY, default=1.0),
    ),
    required=False,
    max_rows=rules.MAX_PERIODS,
)

SCENARIOS = Schema(
    "scenarios",
    (
        _ID,
        Column("probability", "number", required=True, rule=rules.SHARE),
        Column("load_factor", "number", rule=rules.LOAD_FACTOR, default=1.0),
        Column("heat_price_factor", "number", rule=rules.PRICE_FACTOR, default=1.0),
        Column("electricity_price_factor", "number", rule=rules.PRICE_FACTOR, default=1.0),
    ),
    required=False,
    max_rows=rules.MAX_SCENARIOS,
)
CONSUMER_SCENARIOS = Schema(
    "consumer_scenarios",
    (
        Column("consumer", "reference", required=True, target="consumers"),
        Column("scenario", "reference", required=True, target="scenarios"),
        Column("connected", "boolean", default=True),
    ),
    key=None,
    required=False,
    may_be_empty=True,
)

MAP_SHAPES = Schema(
    "map_shapes",
    (
        Column("kind", "choice", required=True, choices=("street", "building", "obstacle")),
        Column("geometry", "text", required=True),
    ),
    key=None,
    required=False,
    may_be_empty=True,
)

CHANGES = Schema(
    "changes",
    (
        Column("table", "text", required=True),
        Column("id", "text", required=True),
        Column("column", "text", required=True),
        Column("value", "text"),
    ),
    key=None,
    required=False,
    may_be_empty=True,
    max_rows=rules.MAX_ARCS,
)

SCHEMAS = (
    NODES,
    ARCS,
    CONSUMERS,
    PRODUCERS,
    PUMPS,
    HEAT_EXCHANGERS,
    STORAGES,
    PIPES,
    PERIODS,
    CONSUMER_PERIODS,
    PRODUCER_PERIODS,
    OUTAGES,
    SCENARIOS,
    CONSUMER_SCENARIOS,
    MAP_SHAPES,
    CHANGES,
)
