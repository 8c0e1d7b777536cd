"""The method of a solve that is given a design to keep."""

from collections.abc import Callable
from contextlib import suppress

from ...case import Results
from ...engine.problem import Stop
from ..evaluation.design import Design
from ..evaluation.earlier import Earlier
from ..problem.district import District
from ..search.driver import Driver
from ..search.moves.bounding import BOUND, SECOND_BOUND, narrow_gap
from ..search.state import OutOfTime
from .repair import repaired

KEPT = "the kept design"
ANEW = "the earlier design could not be mended within the limits, so this one is made anew"


def keep(driver: Driver, results: Results, find: Callable[[Driver], Stop]) -> Stop:
    """`find` is the usual method. It runs on narrowed districts, and on the whole one if they all fail."""
    search = driver.search
    district = search.district
    earlier = search.earlier = Earlier.of(results, district)

    def best_of(narrowed: District) -> Design | None:
        inner = Driver(search.within(narrowed))
        with suppress(OutOfTime):
            search.check_time()
            find(inner)
        return inner.search.found

    for repair in repaired(district, earlier, best_of, search.options.left):
        driver.start_afresh()
        driver.offer(repair.design, KEPT)
        search.warnings = [repair.warning] if repair.warning else []
    search.check_time()
    if search.found is None:
        search.warnings = [ANEW]
        return find(driver)
    driver.run([BOUND, SECOND_BOUND])
    search.district = search.best.district  # so that narrowing the gap changes no route
    driver.run([narrow_gap])
    search.district = district
    return Stop.converged
