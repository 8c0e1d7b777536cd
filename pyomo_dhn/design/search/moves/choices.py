"""The one move for discrete choices: try the opposite of each, then each that is off in the place of one that is on.

A kind of choice says which are on in a design, and which candidates stand for another setting of them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ....blocks.declarations import Role
from ....engine.program import Ints, Mask
from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ...evaluation.routes import trimmed
from ...problem.district import District
from ..calibration import calibrated
from ..state import Move, Search, is_small, may_reroute, move
from .consumers import CHOICE
from .exchanges import annealed, on_tree
from .territories import among_all_arcs, choose_among_all_arcs, joining, parted


class Choices:
    """Made anew for each round, from the best design."""

    #: Whether one is also tried in the place of another, and whether trying stops once IPOPT has had its share of work.
    swaps = True
    thrifty = True

    def __init__(self, search: Search) -> None:
        self.search = search
        self.design = search.best

    def on_in(self, design: Design) -> Mask:
        raise NotImplementedError

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        """For the design with these on, and all the others off."""
        raise NotImplementedError

    def likely(self) -> list[Mask]:
        """Whole settings that are worth trying first."""
        return []


def flips(name: str, kind: type[Choices], when: Callable[[Search], Any]) -> Move:
    """Rounds go on until one gains nothing."""

    def propose(search: Search) -> Iterator[Candidate]:
        for _ in range(search.breadth):
            before = search.best
            yield from _round(search, kind(search))
            if search.best is before or search.operator.budget_spent:
                return

    return move(name, when)(propose)


def _round(search: Search, choices: Choices) -> Iterator[Candidate]:
    before = search.best
    on = choices.on_in(before)
    single = np.eye(len(on), dtype=bool)

    def flipped(changes: Any) -> Iterator[Candidate]:
        """Each change is made to the best design, which an earlier one may have become."""
        for change in changes:
            if choices.thrifty and search.operator.budget_spent:
                return
            yield from choices.candidates(search.best, choices.on_in(search.best) ^ change)

    for setting in choices.likely():
        yield from choices.candidates(before, setting)
    yield from flipped(single)
    if choices.swaps and search.best is before:
        pairs = [old | new for old in single[on] for new in single[~on]]
        yield from flipped(pairs[: search.parameters.swaps(search.breadth)])


class Switches(Choices):
    """What elements declare as a `choice`, such as a pump in a loop. The routes stay."""

    thrifty = False  # every new layout starts with all of them on

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._columns = self.design.layout.rules.switches

    def on_in(self, design: Design) -> Mask:
        return design.x[self._columns] > 0.5

    def likely(self) -> list[Mask]:
        """Without all those whose settings are next to nothing."""
        district = self.search.district
        gates = district.gates
        least = self.search.parameters.idle_share * district.scale[gates.column]
        working = gates.choice[self.design.x[gates.column] > least]
        on = self.on_in(self.design)
        idle = on & np.isin(self._columns, gates.choice) & ~np.isin(self._columns, working)
        return [on & ~idle] if idle.any() else []

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        x = design.x.copy()
        x[self._columns] = on
        layout = design.layout
        yield Candidate(layout.built, layout.connected, start=x, size=design.size, held=layout.equations.held)


class Binaries(Choices):
    """A host's binaries that change what the network has to do, such as a refurbishment. The pipes are sized anew."""

    swaps = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._columns = search.district.shaping_binaries

    def on_in(self, design: Design) -> Mask:
        return design.x[self._columns] > 0.5

    def likely(self) -> list[Mask]:
        """All or none, since a smaller pipe may need several."""
        return [np.full(len(self._columns), on) for on in (True, False)]

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        x = design.x.copy()
        x[self._columns] = on
        layout = design.layout
        held = np.union1d(layout.equations.held, self._columns)
        yield Candidate(layout.built, layout.connected, start=x, size=design.size, held=held)


class Connections(Choices):
    """The optional consumers. Each choice is tried on the present routes, and routed anew."""

    swaps = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._optional = search.district.consumers.optional & search.district.servable
        self._surrogate = search.surrogate()

    def on_in(self, design: Design) -> Mask:
        return design.layout.connected[self._optional]

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        served = design.layout.connected.copy()
        served[self._optional] = on
        district = self.search.district
        built = design.layout.built
        reaching = on_tree(district, self._surrogate, self._surrogate.tree(built), served).built
        yield Candidate(built=trimmed(district, built | reaching, served=served), served=served)
        if self._is_close(self.search.latest) and choose_among_all_arcs.applies(self.search):
            yield from among_all_arcs(self.search, served)
        temperature = self.search.parameters.improving_annealing_temperature
        yield from annealed(self.search, self._surrogate, [design.layout.built], temperature, served)

    def _is_close(self, trial: Design | None) -> bool:
        """Whether other plants might tip the balance."""
        best = self.search.best
        if trial is None or trial is best:
            return False
        investment = abs(self._surrogate.cheapest[best.layout.built]).sum()
        return trial.point.objective - best.point.objective < self.search.parameters.close_choice * investment


class Sites(Choices):
    """Which plants run at all. A fixed or concave cost has no slope that says so."""

    thrifty = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._surrogate = search.surrogate(parted=True)
        site_of = self._surrogate.site_of
        self._site = site_of.numbers
        self._flow = search.district.plants.flow[site_of.present]

    def on_in(self, design: Design) -> Mask:
        flow = design.x[self._flow]
        return np.bincount(self._site, flow) > self.search.parameters.idle_feed * flow.sum()

    def likely(self) -> list[Mask]:
        """As they are, but with the idle ones shut for good."""
        on = self.on_in(self.design)
        return [] if on.all() else [on]

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        search = self.search
        parameters = search.parameters
        served = design.layout.connected
        demand = self._surrogate.heat[served].sum()
        if not 0 < parameters.least_capacity * demand <= self._surrogate.sites["most_heat"][on].sum():
            return
        held = np.r_[search.held, self._flow[~on[self._site]]]
        surrogate = self._surrogate.only_from(on)
        temperature = parameters.rerouting_annealing_temperature
        for candidate in annealed(search, surrogate, [design.layout.built], temperature, served):
            yield replace(candidate, held=held)


class Built(Choices):
    """The plants and tanks that have a binary for being built. The dispatch chooses the rest anew, on joined routes."""

    swaps = False
    thrifty = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        self._columns = _sites_to_choose(search.district)

    def on_in(self, design: Design) -> Mask:
        return design.x[self._columns] > 0.5

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        search = self.search
        district = search.district
        gates = district.gates
        was_on = self.on_in(design)
        shut = np.isin(district.plants.flow, gates.column[np.isin(gates.choice, self._columns[was_on & ~on])])
        built = design.layout.built
        arcs = built | joining(search, np.where(built, 0.0, district.choices.trench_costs))
        yield from parted(
            search, arcs, design.layout.connected, shut=shut, forced=self._columns[on & ~was_on]
        )


def _sites_to_choose(district: District) -> Ints:
    """The free binaries of the dispatch that gate a plant's flow in every situation, and that cost or exclude."""
    gates = district.gates
    binaries, counts = np.unique(
        gates.choice[np.isin(gates.column, district.plants.flow)], return_counts=True
    )
    whole = binaries[counts >= np.bincount(district.network_of).min()]
    whole = np.intersect1d(whole, district.roles[Role.commitment])
    is_named = district.program.incidence[np.r_[0, district.ties.rows]][:, whole].getnnz(axis=0) > 0
    return whole[is_named & (district.bounds.lower[whole] < district.bounds.upper[whole])]


class NamedArcs(Choices):
    """The longest of the arcs whose pipes a violated constraint of the user's names."""

    swaps = False

    def __init__(self, search: Search) -> None:
        super().__init__(search)
        district = search.district
        rows = district.program.incidence[np.intersect1d(self.design.point.violated, district.general_rows)]
        by_column = rows[:, district.pipes.columns].getnnz(axis=0)
        self._named = by_column.reshape(-1, len(district.pipes.length)).any(axis=0)
        arcs = np.flatnonzero(self._named & district.choices.buildable & ~district.choices.required)
        longest_first = arcs[np.argsort(-district.pipes.length[arcs], kind="stable")]
        self._arcs = longest_first[: search.parameters.swaps(search.breadth)]

    def on_in(self, design: Design) -> Mask:
        return design.layout.built[self._arcs]

    def candidates(self, design: Design, on: Mask) -> Iterator[Candidate]:
        """An arc is simply added. Without one, the rest is routed anew, on no named arc that is not there yet."""
        built = design.layout.built.copy()
        built[self._arcs] = on
        if built.sum() > design.layout.built.sum():
            yield Candidate(built)
            return
        surrogate = calibrated(design)
        surrogate = replace(surrogate, usable=surrogate.usable & (built | ~self._named))
        temperature = self.search.parameters.mending_annealing_temperature
        yield from annealed(self.search, surrogate, [built], temperature)


def _few_are_optional(search: Search) -> bool:
    return 0 < search.district.consumers.optional.sum() <= search.parameters.few_consumers


def _few_binaries_shape_pipes(search: Search) -> bool:
    district = search.district
    return (
        0 < len(district.shaping_binaries) <= search.parameters.few_binaries
        and not district.choices.pipes_are_given
    )


def _plants_have_terms(search: Search) -> bool:
    district = search.district
    return district.has_own_terms and len(district.sources) > len(district.networks) and may_reroute(search)


def is_constrained(search: Search) -> bool:
    """Whether something that the surrogate cannot see may call for other routes."""
    return may_reroute(search) and bool(not search.solved or len(search.district.own_rows))


flip_switches = flips(
    "choice of equipment", Switches, when=lambda search: len(search.best.layout.rules.switches)
)
flip_connections = flips(CHOICE, Connections, when=_few_are_optional)
flip_binaries = flips("the host's binaries", Binaries, when=_few_binaries_shape_pipes)
flip_sites = flips("closed plants", Sites, when=_plants_have_terms)
flip_built = flips(
    "choice of sites", Built, when=lambda search: is_small(search) and len(_sites_to_choose(search.district))
)
flip_named_arcs = flips("the user's constraints", NamedArcs, when=is_constrained)
