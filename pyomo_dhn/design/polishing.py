"""After the search, with nothing held: continuous diameters if asked for, and the operation's optimum."""

import time

from ..engine.problem import Stop
from .evaluation.design import Design, better
from .evaluation.equations import Drive
from .evaluation.layout import Layout
from .evaluation.settling import settle
from .relaxation.continuous import relax
from .request import Request
from .search.driver import Driver
from .search.state import Search
from .simulate import as_served


def polish(driver: Driver, request: Request) -> tuple[Design, Stop]:
    """The final design with its multipliers, and how its optimization ended."""
    search = driver.search
    design = _freed(search, search.best)
    search.operator.full_space = request.full_space
    if request.continuous:
        relaxed = _relaxed(search, request, design)
        assert relaxed.solution is not None
        if request.relax:
            return relaxed, relaxed.solution.stop
        design = _rounded(driver, design, relaxed)
    optimized = search.operator.optimize(design)
    driver.note_failures("operation")
    return optimized, _ending(search, design, optimized)


def _freed(search: Search, design: Design) -> Design:
    """Without the columns that the search held, unless it is feasible only with them."""
    layout = design.layout
    if not len(layout.equations.held):
        return design
    feed = design.x[search.district.plants.flow]
    free = Layout.of(design.district, layout.built, feed, wanted=layout.connected, rest=layout.equations.rest)
    freed = search.operator.start(free, design.size, design.x, warm=True)
    if freed is None or (design.point.feasible and not freed.point.feasible):
        return design
    return freed


def _relaxed(search: Search, request: Request, design: Design) -> Design:
    began = time.monotonic()
    warm = as_served(search.district, Drive.lead) if request.warmstart else None
    relaxed = relax(design, search.options, request.full_space, warm)
    assert relaxed.solution is not None
    variables, constraints = relaxed.solution.size
    search.figures |= {
        "variables": variables,
        "constraints": constraints,
        "iterations": relaxed.solution.iterations,
        "continuous_seconds": time.monotonic() - began,
    }
    search.record("continuous diameters", relaxed.point.objective)
    return relaxed


def _rounded(driver: Driver, design: Design, relaxed: Design) -> Design:
    """The relaxed diameters on the catalogue, if that is better."""
    operator = driver.search.operator
    rounded = operator.resize(design, relaxed.size) if relaxed.point.feasible else None
    if rounded is None:
        return design
    rounded = settle(operator, rounded)
    driver.offer(rounded, "full space")
    return better(design, rounded)


def _ending(search: Search, before: Design, after: Design) -> Stop:
    """Either of the last two optimizations may vouch for the operation."""
    stops = [design.solution.stop for design in (after, before) if design.solution]
    if Stop.unbounded in stops:
        return Stop.unbounded
    if search.options.expired:
        return Stop.time
    district = search.district
    # Where only heads are free, the least heads are the optimum, whatever IPOPT made of them.
    exact = after.layout.rules.suffice and not len(district.general_rows) and not len(district.hosted)
    optimal = exact or Stop.converged in stops or _rests_at_a_kink(search, before, after)
    if optimal and not len(after.layout.equations.held):
        return Stop.converged
    return Stop.iterations if Stop.iterations in stops else Stop.stalled


def _rests_at_a_kink(search: Search, before: Design, after: Design) -> bool:
    """Where a flow reverses, IPOPT cannot converge. There a long second run without gain must do."""
    parameters = search.operator.parameters
    if before.solution is None or after.solution is None or after.solution.stop is not Stop.stalled:
        return False
    gain = before.point.objective - after.point.objective
    return after.solution.iterations >= parameters.long_run and gain < parameters.least_gain * abs(
        before.point.objective
    )
