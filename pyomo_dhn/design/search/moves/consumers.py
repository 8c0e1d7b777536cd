"""Moves that choose among the optional consumers."""

from collections.abc import Iterator

import numpy as np

from ...evaluation.design import Design
from ...evaluation.finish import Candidate
from ...evaluation.prospects import Prospect, Trial, prospects
from ...evaluation.routes import secured, tree_flows
from ...evaluation.sizing import first_sizes
from ...problem.pipe_choices import UNBUILT
from ..selection import Selection
from ..state import Search, move
from .exchanges import annealed

CHOICE = "choice of consumers"


def _some_are_optional(search: Search) -> bool:
    return bool(search.district.consumers.optional.any())


@move(CHOICE, when=_some_are_optional)
def choose_consumers(search: Search) -> Iterator[Candidate]:
    """Choose on a tree, and route the chosen anew, in turn, until a choice comes up again."""
    district = search.district
    parameters = search.parameters
    surrogate = search.surrogate()
    profit = district.connection_profits(search.best.x)
    temperature = parameters.improving_annealing_temperature
    for start in (search.best.layout.built, district.choices.required):
        built = start
        seen = set()
        for _ in range(parameters.selection_rounds):
            tree = surrogate.tree(built)
            selection = Selection(surrogate, tree, profit, district.consumers.optional, parameters)
            served = selection.best(district.servable)
            if served.tobytes() in seen:
                break
            seen.add(served.tobytes())
            built = yield from annealed(search, surrogate, [built], temperature, served)


@move("a consumer more", when=lambda search: search.solved and _some_are_optional(search))
def try_the_left_out(search: Search) -> Iterator[Candidate]:
    """Connects each consumer that seems to pay. Either that is better, or the trial shows why it is left out."""
    servable = search.district.servable
    for _ in range(search.parameters.few_consumers):
        best = search.best
        untried = {
            consumer: prospect
            for consumer, prospect in prospects(best).items()
            if prospect.seems_to_pay and servable[consumer] and consumer not in search.trials
        }
        if not untried:
            return
        consumer = max(untried, key=lambda other: untried[other].margin - untried[other].trench)
        yield _with_consumer(best, consumer, untried[consumer])
        if search.best is not best:
            search.trials.clear()
        elif search.latest is not None:
            added_cost = search.latest.point.objective - best.point.objective
            search.trials[consumer] = Trial(search.latest, added_cost)
        else:
            return


def _with_consumer(design: Design, consumer: int, prospect: Prospect) -> Candidate:
    """The design with one more consumer and the way to it. The arcs that it has start in their sizes."""
    district = design.district
    layout = design.layout
    served = layout.connected.copy()
    served[consumer] = True
    built = layout.built.copy()
    built[prospect.path] = True
    built = secured(district, built, served)
    flow, _ = tree_flows(district, built, district.plants.in_service)
    size = np.where(layout.built, design.size, first_sizes(district, built, flow))
    size[~built] = UNBUILT
    return Candidate(built=built, served=served, start=design.x, held=layout.equations.held, size=size)
