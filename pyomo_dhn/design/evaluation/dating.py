"""When each pipe is first needed, and in which futures a service is. Both follow from the simulated flows.

A pipe without flow changes nothing, so a state with all pipes in the ground is also one without those that are to come.
"""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from ...engine.program import Floats, Mask
from ..problem.district import District
from ..problem.timing import Dig, Timing
from .topology import NO_FLOW

#: The length of a link in the search for the earliest consumer behind it. No way adds up to a year.
_INSTANT = 1e-8


def dated(district: District, x: Floats) -> Floats:
    """A copy with the years and the worths that its flows ask for. A second dig keeps its year."""
    timing = district.timing
    if timing is None:
        return x
    links = district.links
    flows = abs(x[links.flow]) > NO_FLOW
    needed = np.full(len(timing.first_year), np.inf)
    np.minimum.at(needed, links.arc[flows], _years_of_links(district, timing, x, flows)[flows])
    needed = np.where(np.isfinite(needed), needed, timing.first_year)
    has_interim = timing.interim_m.read(x, otherwise=0.0) > 0

    x = x.copy()

    def set_year(dig: Dig, stays: Mask | bool) -> None:
        stays = stays | dig.year.read(district.program.fixed, otherwise=False)
        timing.set_year(dig, np.where(stays, dig.year.read(x, otherwise=0.0), needed), x)

    set_year(timing.final, stays=has_interim)
    set_year(timing.interim, stays=False)
    _set_futures(district, timing, x, flows)
    return x


def as_if_first(district: District, x: Floats) -> Floats:
    """A copy in which every pipe is laid in the first stage."""
    timing = district.timing
    x = x.copy()
    if timing is not None:
        timing.set_year(timing.final, timing.first_year, x)
    return x


def _years_of_links(district: District, timing: Timing, x: Floats, flows: Mask) -> Floats:
    """That of its stage. Where years are grouped, that of the earliest consumer to whom its water goes."""
    links = district.links
    loads = district.loads
    start = timing.start[links.situation]
    load_year = np.maximum(loads.from_year, timing.start[loads.situation])
    draws = loads.draws & district.consumers.wanted_in(x)[loads.consumer]
    if (load_year == timing.start[loads.situation])[draws].all():
        return start
    points = len(district.points.node)
    earliest = np.full(points, np.inf)
    np.minimum.at(earliest, loads.point[draws], load_year[draws])
    charging = district.tanks.plant[x[district.tanks.charge] > NO_FLOW]
    earliest[district.plants.point[charging]] = timing.start[district.plants.situation[charging]]

    forward = x[links.flow] > 0
    upstream = np.where(forward, links.first, links.second)
    downstream = np.where(forward, links.second, links.first)
    drawn_at = np.flatnonzero(np.isfinite(earliest))
    tails = np.r_[downstream[flows], np.full(len(drawn_at), points)]
    heads = np.r_[upstream[flows], drawn_at]
    lengths = np.r_[np.zeros(flows.sum()), earliest[drawn_at]] + _INSTANT
    against_the_flow = sp.csr_matrix((lengths, (tails, heads)), shape=(points + 1, points + 1))
    year = np.floor(dijkstra(against_the_flow, indices=points)[downstream])
    return np.where(np.isfinite(year), year, start)


def _set_futures(district: District, timing: Timing, x: Floats, flows: Mask) -> None:
    """In place. A service that never has a flow is priced by the consumers at its ends."""
    links = district.links
    loads = district.loads
    if not timing.paid_in.present.any():
        return

    def of_its_arc(mask: Mask) -> Mask:
        return (np.bincount(links.arc, mask) > 0)[links.arc]

    drawn = np.bincount(loads.point, loads.draws, len(district.points.node)) > 0
    is_used = np.where(of_its_arc(flows), flows, drawn[links.first] | drawn[links.second])
    is_paid = is_used | ~of_its_arc(is_used) | ~district.services[links.arc]
    x[timing.paid_in.numbers] = 0.0
    x[timing.paid_in[is_paid].numbers] = 1.0
