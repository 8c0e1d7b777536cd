"""Digging later, where the flows alone would not: a ring or a plant's link that waits, and a pipe that is replaced.

These come last, since the other moves know one pipe for each trench, open in every stage.
"""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ....engine.program import Floats, Ints, Mask
from ...evaluation.core import core_arcs
from ...evaluation.design import Design, better
from ...evaluation.finish import Candidate, finish
from ...evaluation.sensitivity import PIPE_PROPERTIES, Sensitivity
from ...evaluation.sizing import first_sizes
from ...evaluation.topology import NO_FLOW
from ...problem.district import District
from ...problem.timing import Timing
from ..calibration import calibrated
from ..state import Search, is_small, may_reroute, move
from ..surrogate import Surrogate
from .exchanges import annealed

#: So many interim pipes are tried in one trench, the most promising first.
OPTIONS = 3
#: Routes are made stage by stage where a later pipe costs at most this share of one at the start.
MOST_LATER_SHARE = 0.6
#: A candidate, with arcs that stay closed until a year.
_Route = tuple[Candidate, Mask, float]


def _has_stages(search: Search) -> bool:
    timing = search.district.timing
    return search.solved and timing is not None and bool(timing.unlaid.present.any())


def _as_it_is(design: Design) -> Candidate:
    return Candidate(built=design.layout.built, operated=design, resize=lambda _, same: same)


def _years(design: Design) -> tuple[Timing, Floats, Mask]:
    """With each arc's year, and whether the solver may move that."""
    district = design.district
    timing = district.timing
    assert timing is not None
    is_free = ~timing.final.year.read(district.program.fixed, otherwise=True) & timing.interim_m.present
    return timing, timing.final.year.read(design.x, otherwise=np.inf), is_free & design.layout.built


@move("a link later", when=_has_stages)
def link_later(search: Search) -> Iterator[Candidate]:
    """Holds an arc in a loop or between plants closed until a later stage: the dearest first, and as late as pays."""
    district = search.district
    timing, _, _ = _years(search.best)
    tried = np.zeros(len(district.pipes.length), bool)
    for _ in range(search.parameters.swaps(search.breadth)):
        best = search.best
        _, year, is_free = _years(best)
        cost = (
            district.choices.price[district.choices.arcs, best.size]
            * district.pipes.length
            * district.pipes.cost_factor
        )
        may_wait = (
            is_free
            & core_arcs(district, best.layout.built)
            & (year < timing.start.max())
            & (cost > 0)
            & ~tried
        )
        if not may_wait.any() or search.operator.budget_spent:
            return
        arc = int(np.argmax(cost * may_wait))
        tried |= _in_series(best, arc)
        for later in np.unique(timing.start[timing.start > year[arc]]).tolist():
            design = _closed_until(
                search, search.best.district, _again(search.best), district.choices.arcs == arc, later
            )
            if design is None:
                break
            yield _as_it_is(design)


def _in_series(design: Design, arc: int) -> Mask:
    """The arcs that carry the same water as this one, so that they wait with it."""
    flow = design.district.largest_flows(design.x)
    return np.isclose(flow, flow[arc], rtol=1e-9, atol=0)


def _again(design: Design) -> Candidate:
    """To be dispatched anew, from the sizes that it has."""
    district = design.district
    layout = design.layout
    return Candidate(
        built=layout.built,
        served=layout.connected,
        flow=district.largest_flows(design.x),
        feed=design.x[district.plants.flow],
        start=design.x,
        held=layout.equations.held,
        size=design.size,
    )


def _closed_until(
    search: Search, district: District, candidate: Candidate, arcs: Mask, year: float
) -> Design | None:
    """The candidate's design with these arcs closed before that year. None unless it is feasible."""
    timing = district.timing
    assert timing is not None and candidate.start is not None
    links = district.links
    closed = arcs[links.arc] & (timing.end[links.situation] <= year)
    x = candidate.start.copy()
    x[timing.unlaid[closed].numbers] = 1.0
    district = replace(district, links=replace(links, open=links.open & ~closed))
    design = finish(district, search.operator, replace(candidate, start=x))
    return design if design is not None and design.point.feasible else None


@dataclass(frozen=True)
class _Options:
    """With a row for each arc, and its `OPTIONS` best interim pipes as columns."""

    saving: Floats
    size: Ints
    until: Floats


@move("a second dig", when=_has_stages)
def dig_twice(search: Search) -> Iterator[Candidate]:
    """The old pipe or a narrow new one at first, and the final pipe in a later stage. That may favour other routes."""
    plain = search.best
    yield _as_it_is(_dug_twice(search, plain))
    if not (is_small(search) and may_reroute(search)):
        return
    timing, _, _ = _years(plain)
    x = plain.x.copy()
    x[timing.unlaid.numbers] = search.district.program.start[timing.unlaid.numbers]
    surrogate = calibrated(plain)
    for route, later_arcs, year in (
        *_other_routes(search, surrogate, plain),
        *_routes_in_turn(search, surrogate, plain),
    ):
        search.check_time()
        design = _closed_until(
            search, search.district, replace(route, start=x, held=search.held), later_arcs, year
        )
        if design is not None:
            yield _as_it_is(_dug_twice(search, design))


def _other_routes(search: Search, surrogate: Surrogate, plain: Design) -> Iterator[_Route]:
    """Those that the surrogate prefers once it knows of second digs."""
    built = plain.layout.built
    temperature = search.parameters.exploring_annealing_temperature
    for route in annealed(search, surrogate.with_second_digs(), [built, search.shortest], temperature):
        if (route.built == built).all():
            return
        yield route, np.zeros_like(built), 0.0


def _routes_in_turn(search: Search, surrogate: Surrogate, plain: Design) -> Iterator[_Route]:
    """As a planner without foresight would: for the early consumers, and then for all, with the first pipes for free.

    The later routes may close rings, which no single tree has. That pays only where a later dig is much cheaper.
    """
    district = search.district
    loads = district.loads
    timing, _, _ = _years(plain)
    served = plain.layout.connected
    temperature = search.parameters.improving_annealing_temperature
    for year in np.unique(timing.start)[1:].tolist():
        share = timing.relative_cost(np.full(len(plain.size), year))
        is_early = np.bincount(loads.consumer, loads.draws & (timing.start[loads.situation] < year)) > 0
        if share.min() > MOST_LATER_SHARE or not (served & is_early).any():
            continue
        first = next(annealed(search, surrogate, [plain.layout.built], temperature, served & is_early))
        assert first.flow is not None
        pipes = surrogate.pipes.copy()
        pipes["cost"] *= share[:, None]
        pipes["cost"][first.built, first_sizes(district, first.built, first.flow)[first.built]] = 0.0
        arcs = surrogate.arcs.copy()
        arcs["laying"] = 1.0
        on_the_first = replace(surrogate, pipes=pipes, arcs=arcs)
        for route in annealed(search, on_the_first, [first.built, plain.layout.built], temperature, served):
            yield replace(route, built=route.built | first.built), ~first.built, year


def _dug_twice(search: Search, design: Design) -> Design:
    """Those that seem to pay are tried all at once, and then in halves. A single arc then gets its other options."""
    options = _options(design)
    arcs = np.flatnonzero(options.saving[:, 0] > 0)
    trials = deque([(arcs[np.argsort(-options.saving[arcs, 0], kind="stable")], 0)] if len(arcs) else [])
    for _ in range(search.parameters.shrinking_trials):
        if not trials or search.options.expired:
            break
        arcs, rank = trials.popleft()
        before = design
        x = _with_interim(before, arcs, options.size[arcs, rank], options.until[arcs, rank])
        design = better(
            before, search.operator.start(before.layout, before.size, x, warm=True, persist=False)
        )
        if len(arcs) > 1 and design is before:
            trials.extend((half, 0) for half in np.array_split(arcs, 2))
        elif rank + 1 < OPTIONS:
            trials.extend((np.array([arc]), rank + 1) for arc in arcs if options.saving[arc, rank + 1] > 0)
    return design


def _with_interim(design: Design, arcs: Ints, size: Ints, until: Floats) -> Floats:
    district = design.district
    choices = district.choices
    links = district.links
    timing, _, _ = _years(design)
    x = design.x.copy()
    for columns, table in (
        (timing.interim_m, choices.diameter),
        (timing.interim_price, choices.price),
        (timing.interim_loss, choices.loss),
    ):
        x[columns[arcs].numbers] = table[arcs, size]
    x[timing.final.year[arcs].numbers] = until
    changed = np.isin(links.arc, arcs)
    is_before = timing.end[links.situation] <= timing.final.year.read(x, otherwise=0.0)[links.arc]
    timing.is_interim[changed].write(x, is_before[changed])
    return x


def _options(design: Design) -> _Options:
    timing, year, _ = _years(design)
    sensitivity = Sensitivity(design)
    stages = np.unique(timing.start)[1:]
    savings = np.hstack([_savings(sensitivity, year, until) for until in stages.tolist()])
    best = np.argsort(-savings, axis=1, kind="stable")[:, :OPTIONS]
    best = np.pad(best, ((0, 0), (0, OPTIONS - best.shape[1])), "edge")
    stage, size = np.divmod(best, design.district.choices.diameter.shape[1])
    return _Options(saving=np.take_along_axis(savings, best, axis=1), size=size, until=stages[stage])


def _savings(sensitivity: Sensitivity, year: Floats, until: float) -> Floats:
    """Per arc and size, about what it saves to have that pipe from the arc's year until this one::

        the final pipe later − the interim pipe + less heat lost − more pumping of the arc's own water

    It is minus infinity where the size cannot serve.
    """
    design = sensitivity.design
    district = design.district
    choices = district.choices
    links = district.links
    timing, _, is_free = _years(design)
    x = sensitivity.x
    arcs = len(year)
    year = np.where(is_free, year, until)
    later = np.full(arcs, until)

    def waiting(kind: str) -> Floats:
        return timing.worth(kind, year) - timing.worth(kind, later)

    by_worth = {}
    for kind, columns in timing.final.worth.items():
        by_worth[kind] = np.zeros(arcs)
        by_worth[kind][columns.present] = district.objective_slopes(x, columns.numbers)
    final_price = choices.price[sensitivity.now]
    deferred = np.sum([slope * waiting(kind) for kind, slope in by_worth.items()], axis=0)
    interim = by_worth["bought"] * timing.worth("bought", year) + by_worth["yearly"] * waiting("yearly")
    saving = deferred[:, None] - (interim / final_price.clip(min=1e-9))[:, None] * choices.price

    _, _, by_loss = sensitivity.prices[0][: PIPE_PROPERTIES * arcs].reshape(PIPE_PROPERTIES, -1)
    early_share = waiting("yearly") / timing.worth("yearly", year).clip(min=1e-9)
    saving += (by_loss * early_share)[:, None] * (choices.loss[sensitivity.now][:, None] - choices.loss)

    early_flow = sensitivity.rated * (timing.end[links.situation] <= until)
    flow = np.zeros(arcs)
    np.maximum.at(flow, links.arc, early_flow)
    gradient = choices.gradients(flow.clip(min=NO_FLOW), choices.diameter)
    price = np.zeros(len(district.situations))
    np.maximum.at(price, district.plants.situation, district.slopes.pumping)
    per_kpa = (
        np.bincount(links.arc, price[links.situation] * early_flow**3, arcs) / flow.clip(min=NO_FLOW) ** 2
    )
    saving -= (per_kpa * district.pipes.kpa_per_gradient)[:, None] * (
        gradient - gradient[sensitivity.now][:, None]
    )

    serves = choices.within_limits(flow, gradient, sensitivity.supply_c) & (
        choices.price < final_price[:, None]
    )
    for own in choices.own.values():  # the model has these once for each arc
        serves &= own == own[sensitivity.now][:, None]
    lifetime = np.array([network.settings.pipe_lifetime_years or np.inf for network in district.networks])
    lasts = (until - year <= lifetime[timing.network])[:, None] | (choices.price == 0)
    return np.where(serves & lasts & (year < until)[:, None], saving, -np.inf)
