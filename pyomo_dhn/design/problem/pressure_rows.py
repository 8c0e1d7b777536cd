"""The limits that are linear in the pressures, with their slopes from the Jacobian."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...blocks.declarations import Relief, Role
from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Mask
from ...engine.rows import Rows
from .district import District
from .limits import NO_ROWS, GaugeRows, LimitRows, Needs, PressureRows

#: Slopes that agree to so many digits are one.
DIGITS = 9


def pressure_rows(district: District) -> PressureRows:
    x = _everything_filled(district)
    return PressureRows(needs=_needs(district, x), gauges=_gauges(district, x))


def _everything_filled(district: District) -> Floats:
    """A point at which each such row has its slopes: every pipe is laid, and is rated for 1."""
    x = district.program.start.copy()
    x[np.r_[district.pipes.built, district.points.filled.numbers]] = 1.0
    x[district.points.dp] = 0.0
    x[district.links.flow] = 0.0
    for columns in district.pipes.own.values():
        columns.write(x, 1.0)
    return x


def _slopes(district: District, x: Floats, rows: Ints, columns: Ints) -> sp.csr_matrix:
    """Of each row's distance beyond its bound."""
    outwards = np.where(np.isfinite(district.program.row_upper[rows]), 1.0, -1.0)
    return (sp.diags(outwards) @ Rows(district.program, rows, columns).jacobian(x)).tocsr()


def _summed(slopes: sp.csr_matrix) -> Floats:
    return np.asarray(slopes.sum(axis=1)).ravel()


def _needs(district: District, x: Floats) -> Needs:
    limits = [
        found
        for found in district.limits
        if found.kind == "consumer" and found.limit.relief is Relief.pressure
    ]
    rows = np.concatenate([NO_ROWS, *(found.rows for found in limits)])
    load = np.concatenate([NO_ROWS, *(found.item for found in limits)])
    return Needs(rows=rows, load=load, kpa=-1 / _summed(_slopes(district, x, rows, district.points.dp)))


def _gauges(district: District, x: Floats) -> tuple[GaugeRows, ...]:
    static = np.unique(district.roles[Role.static_pressure])
    alike = defaultdict(list)
    for found in district.limits if len(static) else ():
        if found.limit.relief not in (Relief.route, Relief.pressure) or found.kind not in (
            "node",
            "arc",
            "pump",
        ):
            continue
        by_static = _summed(_slopes(district, x, found.rows, static))
        kept = by_static != 0
        if kept.any():
            kpa = 1 / abs(by_static[kept])
            by_dp = _summed(_slopes(district, x, found.rows[kept], district.points.dp)) * kpa
            key = float(np.sign(by_static[kept][0])), round(float(by_dp[0]), DIGITS)
            alike[key].append((found, kept, kpa))
    return tuple(_joined(district, *key, parts) for key, parts in alike.items())


def _joined(
    district: District, by_static: float, by_dp: float, parts: list[tuple[LimitRows, Mask, Floats]]
) -> GaugeRows:
    places = [place for found, kept, _ in parts for place in _places(district, found, kept)]
    return GaugeRows(
        by_static=by_static,
        by_dp=by_dp,
        rows=np.concatenate([found.rows[kept] for found, kept, _ in parts]),
        kpa=np.concatenate([kpa for _, _, kpa in parts]),
        first=np.array([place.first for place in places], np.intp),
        second=np.array([place.second for place in places], np.intp),
        pump=Partial.of(place.pump for place in places),
        rating=Partial.of(place.rating for place in places),
    )


@dataclass(frozen=True)
class _Place:
    first: int
    second: int
    pump: int | None = None
    rating: int | None = None


def _places(district: District, found: LimitRows, kept: Mask) -> list[_Place]:
    """A pipe with a pump has its highest pressure behind that."""
    items = found.item[kept].tolist()
    if found.kind == "node":
        return [_Place(first=point, second=point) for point in items]
    links = district.links
    pump_on = {link: pump for pump, link in enumerate(district.pumps.link.tolist())}
    own = district.pipes.own.get(found.limit.share_of or "")
    return [
        _Place(
            first=links.first[link],
            second=links.second[link],
            pump=pump_on.get(link),
            rating=None if own is None else own.number(links.arc[link]),
        )
        for link in (district.pumps.link[items].tolist() if found.kind == "pump" else items)
    ]
