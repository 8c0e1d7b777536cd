"""What a network knows of its decades: its stages and futures, and what money is worth in each."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ..case import Settings
from ..case.finance import Plan, discounts, payments, worths
from ..engine.spread import Spread
from .members import MembersData
from .phase import Phase

#: The cost terms that running a phase adds to, each with its kind of price.
RUNNING_TERMS = {
    "production": "heat",
    "heat_loss": "heat",
    "pumping": "electricity",
    "heat_pump_power": "electricity",
    "power_sales": "electricity",
    "carbon": "carbon",
}
#: Totals of a year. The network's own are those of its last stage, as the mean over its futures.
YEARLY_TOTALS = ("yearly_delivered_kwh", "yearly_pumping_kwh", "yearly_heat_pump_kwh", "yearly_co2_t")
COMPONENTS = ("scenario", "probability", "scenario_counts", "early_stage", "phase_value", "phase_part")


class OutlookData(MembersData):
    """With stages or scenarios it is timed. Each running term and yearly total then has a part for each phase."""

    settings: Settings
    phases: list[Phase]
    is_timed: bool
    #: By phase, the share of its heat that is connected in each year. It is under 1 where years are grouped.
    ramps: list[np.ndarray]

    def _declare_outlook(self, phases: list[Phase], is_timed: bool) -> None:
        self.phases = phases
        self.is_timed = is_timed
        self.ramps = []
        if not is_timed:
            return
        chances = {phase.scenario: phase.probability for phase in phases if phase.scenario is not None}
        if chances:
            self.scenario = pyo.Set(initialize=list(chances))
            self.probability = pyo.Param(self.scenario, initialize=chances, mutable=True, within=pyo.Reals)
            # A future that does not count has no loads, which is how hindsight sets the others aside.
            self.scenario_counts = pyo.Param(self.scenario, initialize=1, mutable=True, within=pyo.Binary)
        self.early_stage = pyo.Set(initialize=self.stage_years[:-1])
        numbers = range(len(phases))
        kinds = list(dict.fromkeys(RUNNING_TERMS.values()))
        self.phase_value = pyo.Param(kinds, numbers, initialize=0.0, mutable=True, within=pyo.Reals)
        self.phase_part = pyo.Expression([*RUNNING_TERMS, *YEARLY_TOTALS], numbers, initialize=0.0)
        self.set_ramps([np.ones(len(self.discounts))] * len(phases))

    @property
    def stage_years(self) -> list[int]:
        return sorted({phase.start for phase in self.phases})

    @property
    def discounts(self) -> np.ndarray:
        return discounts(self.settings.interest_rate, self.settings.years)

    def chance(self, phase: Phase) -> Any:
        return 1 if phase.scenario is None else self.probability[phase.scenario]

    def counts(self, phase: Phase) -> Any:
        return 1 if phase.scenario is None else self.scenario_counts[phase.scenario]

    def reported(self, phase: Phase) -> Any:
        """Its weight in a year's figures."""
        return self.chance(phase) if phase.is_last else 0

    def in_phase(self, name: str, phase: Phase) -> Any:
        """A phase's part of a running term or a yearly total."""
        return self.phase_part[name, phase.number] if self.is_timed else self.component(name)

    def part_of(self, total: Any, phase: Phase) -> Any:
        """The same for any sum. One that has no parts is its own."""
        has_parts = self.is_timed and total.local_name in (*RUNNING_TERMS, *YEARLY_TOTALS)
        return self.in_phase(total.local_name, phase) if has_parts and total.parent_block() is self else total

    def _sum_of_parts(self, name: str) -> Any:
        """What a total is before any element adds to it."""
        if self.is_timed and name in RUNNING_TERMS:
            return sum(self.in_phase(name, phase) for phase in self.phases)
        if self.is_timed and name in YEARLY_TOTALS:
            return sum(
                self.chance(phase) * self.in_phase(name, phase) for phase in self.phases if phase.is_last
            )
        return 0.0

    def yearly_plan(self, kind: str, phase: Phase | None = None) -> Plan:
        """Up to the end of a phase, or of the term. Only "heat", "electricity" and "revenue" may rise in price."""
        rise = getattr(self.settings, f"{kind}_escalation", 0.0)
        return Plan("yearly", last_year=np.inf if phase is None else phase.end, escalation=rise)

    def payments(self, plan: Plan) -> np.ndarray:
        return payments(plan, self.settings.interest_rate, self.settings.years)

    def worths(self, plan: Plan) -> np.ndarray:
        return worths(plan, self.settings.interest_rate, self.settings.years)

    def worth(self, plan: Plan, year: Any) -> Any:
        """See `finance.worths`. A prototype's year stands for those of many members."""
        if type(year) is Spread:
            return Spread(self.worths(plan)[year.values.astype(int)])
        return float(self.worths(plan)[int(year)])

    def running_payments(self, kind: str, phase: Phase) -> np.ndarray:
        """Per year, for what costs 1 a year at today's prices once all the phase's consumers are there."""
        return self.payments(self.yearly_plan(kind, phase))[phase.start] * self.ramps[phase.number]

    def set_ramps(self, ramps: list[np.ndarray]) -> None:
        self.ramps = ramps
        for kind, number in self.phase_value:
            phase = self.phases[number]
            worth = self.running_payments(kind, phase) @ self.discounts / self.settings.present_value
            self.phase_value[kind, number] = phase.price_factor(kind) * float(worth)

    def escalated_value(self, kind: str, phase: Phase | None = None) -> Any:
        """Of a yearly payment that is 1 at today's prices: over the term, or as expected over a phase."""
        if self.is_timed and phase is not None:
            return self.chance(phase) * self.phase_value[kind, phase.number] * self.present_value
        return self.worth(self.yearly_plan(kind), 0) * self.present_value
