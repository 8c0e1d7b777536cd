"""Where the variables of `blocks.digs` stand in the program, and what a pipe is worth by the year of its dig."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...blocks.digs import INTERIM, INTERIM_KINDS, pipe_plans
from ...blocks.situation import Situation
from ...case.finance import MOST_YEARS
from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Program
from .instances import Instances

#: The sign with which each plan enters the cost of a pipe, but for its maintenance.
_SIGNS = {"bought": 1.0, "again": 1.0, "left": -1.0}


@dataclass(frozen=True)
class Dig:
    """Per arc, the columns of a year and of each plan's worth in it."""

    year: Partial
    worth: dict[str, Partial]


@dataclass(frozen=True)
class Timing:
    start: Floats  # this and the next per situation: the years of its stage
    end: Floats
    network: Ints  # this and all up to `interim_loss` per arc
    first_year: Floats
    final: Dig
    interim: Dig
    interim_m: Partial
    interim_price: Partial
    interim_loss: Partial
    paid_in: Partial  # this and the next two per link
    is_interim: Partial
    unlaid: Partial
    worths: dict[str, Floats]  # by plan, with a row for each network and a column for each year

    def worth(self, kind: str, year: Floats) -> Floats:
        """Per arc."""
        return self.worths[kind][self.network, year.clip(0, MOST_YEARS).astype(int)]

    def relative_cost(self, year: Floats) -> Floats:
        """Per arc, what its pipe costs in this year, over what it costs in the first."""

        def cost(own: Floats) -> Floats:
            return np.sum(
                [sign * self.worth(kind, own) for kind, sign in _SIGNS.items() if kind in self.worths], axis=0
            )

        return cost(year) / cost(self.first_year).clip(min=1e-12)

    def set_year(self, dig: Dig, year: Floats, x: Floats) -> None:
        """In place."""
        dig.year.write(x, year)
        for kind, columns in dig.worth.items():
            columns.write(x, self.worth(kind, year))


def read_timing(arcs: Instances, networks: list[Any], situations: list[Situation]) -> Timing | None:
    """None without stages and scenarios."""
    if not any(network.is_timed for network in networks):
        return None
    roster = arcs.elements

    def columns(name: str) -> Partial:
        return roster.numbers(arcs.program.variables, lambda arc: vars(arc).get(name))

    def by_link(name: str, key: str) -> Partial:
        def read(arc: Any, situation: Situation) -> Any:
            component = vars(arc).get(name)
            index = getattr(situation.phase, key)
            return component[index] if component is not None and index in component else None

        return arcs.find(read)

    worths: dict[str, Floats] = {}
    for number, network in enumerate(networks):
        for kind, plan in pipe_plans(network).items():
            own = network.worths(plan)
            worths.setdefault(kind, np.zeros((len(networks), MOST_YEARS + 1)))[number, : len(own)] = own
    numbers = {id(network): number for number, network in enumerate(networks)}
    diameter, price, loss = map(columns, INTERIM)
    return Timing(
        start=np.array([situation.phase.start for situation in situations], float),
        end=np.array([situation.phase.end for situation in situations], float),
        network=roster.each(lambda arc: numbers[id(arc.network)], np.intp),
        first_year=roster.each(lambda arc: arc.network.stage_years[0], float),
        final=Dig(columns("build_year"), {name: columns(f"worth_{name}") for name in worths}),
        interim=Dig(
            columns("interim_year"), {name: columns(f"interim_worth_{name}") for name in INTERIM_KINDS}
        ),
        interim_m=diameter,
        interim_price=price,
        interim_loss=loss,
        paid_in=by_link("paid_in", "scenario"),
        is_interim=by_link("interim", "start"),
        unlaid=by_link("unlaid", "start"),
        worths=worths,
    )


def with_given_digs(program: Program, timing: Timing, arc: Ints, situation: Ints, afresh: bool) -> Program:
    """Where an arc's year is fixed, its stages follow. `afresh`, the others lose what an earlier solve has dug twice.

    `arc` and `situation` are per link.
    """
    x = program.start.copy()
    is_given = timing.final.year.read(program.fixed, otherwise=False)
    if afresh:
        for columns in (timing.interim_m, timing.interim_price):
            x[columns[~is_given].numbers] = 0.0
        for columns in (timing.is_interim, timing.unlaid):
            x[columns.numbers] = 0.0
    has_interim = timing.interim_m.read(x, otherwise=0.0) > 0
    year = timing.final.year.read(x, otherwise=0.0)
    first_dig = np.where(has_interim, timing.interim.year.read(x, otherwise=0.0), year)
    given = is_given[arc]
    end = timing.end[situation]
    timing.is_interim[given].write(x, (has_interim[arc] & (end <= year[arc]))[given])
    timing.unlaid[given].write(x, (end <= first_dig[arc])[given])
    changed = np.flatnonzero((x != program.start) & ~program.fixed)
    return program.changed(start=(changed, x[changed]))
