"""The least that an arc costs for the flow that it carries."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.program import Floats, Ints
from ..problem.district import District
from ..problem.pipe_choices import LIMIT_ALLOWANCE

#: Each range of flows ends at most so many times above its start.
RANGE_RATIO = 1.3
#: The first range ends at no less than this share of the last one's end.
_LEAST_RANGE = 1e-4
#: Tangents are differences over this share of the flow, to either side.
_NUDGE = 1e-3


@dataclass(frozen=True)
class ArcCosts:
    """cost(q) = min over the sizes that can carry q of  trench + loss + friction · q · gradient(q)"""

    district: District
    trench: Floats  # this and the next by arc and size; infinite where that is not allowed
    loss: Floats
    friction: Floats  # per arc

    @property
    def without_loss(self) -> "ArcCosts":
        return replace(self, loss=np.zeros(self.loss.shape))

    def at(self, arcs: Ints, flow: Floats) -> Floats:
        choices = self.district.choices
        power = flow[:, None] * choices.gradients(flow, choices.diameter[arcs], arcs)
        cost = self.trench[arcs] + self.loss[arcs] + self.friction[arcs, None] * power
        return np.where(self._most_flow[arcs] >= flow[:, None], cost, np.inf).min(axis=1, initial=np.inf)

    def loss_shares(self, arcs: Ints) -> Floats:
        """Per arc, the largest share of its cost that heat loss can be."""
        loss = self.loss[arcs]
        return (loss / (self.trench[arcs] + loss).clip(min=np.finfo(float).tiny)).max(axis=1, initial=0)

    def lines(self, arcs: Ints, least: float, most: float) -> tuple[Floats, Floats, Floats]:
        """The ends of ranges of flow up to `most`, and by arc and range the base and slope of a line under the cost.

        Each size's cost is convex, so it lies above its tangent in the middle of a range. The least of those tangents
        is concave, so it lies above its chord.
        """
        choices = self.district.choices
        traits = np.c_[self.district.pipes.resistance_factor[arcs], choices.diameter[arcs]]
        _, examples, example_of = np.unique(traits, return_index=True, return_inverse=True, axis=0)
        examples = arcs[examples]

        def friction(flow: float) -> Floats:
            gradient = choices.gradients(np.full(len(examples), flow), choices.diameter[examples], examples)
            return np.asarray(self.friction[arcs, None] * flow * gradient[example_of.ravel()])

        ends = self._ends(arcs, least, most)
        base = np.full((len(arcs), len(ends) + 1), np.inf)
        slope = np.zeros(base.shape)
        fixed = self.trench[arcs] + self.loss[arcs]
        most_flow = self._most_flow[arcs]
        for span, (low, high) in enumerate(zip(np.r_[0.0, ends], ends, strict=False)):
            middle = (low + high) / 2
            below, above = friction((1 - _NUDGE) * middle), friction((1 + _NUDGE) * middle)
            rise = (above - below) / (2 * _NUDGE * middle) * (high - middle)
            cost = np.where(most_flow > low, fixed + friction(middle), np.inf)
            at_low, at_high = (cost - rise).min(axis=1), (cost + rise).min(axis=1)
            fits = np.isfinite(at_low)
            slope[fits, span] = (at_high[fits] - at_low[fits]) / (high - low)
            base[:, span] = at_low - slope[:, span] * low
        return np.r_[ends, np.inf], base, slope

    @property
    def _most_flow(self) -> Floats:
        return self.district.choices.most_flow * LIMIT_ALLOWANCE

    def _ends(self, arcs: Ints, least: float, most: float) -> Floats:
        """A geometric series, and what each size can carry on most arcs."""
        least = max(least, _LEAST_RANGE * most)
        steps = np.geomspace(least, most, 2 + int(np.log(most / least) / np.log(RANGE_RATIO)))
        usual = np.sort(self._most_flow[arcs], axis=0)[len(arcs) // 2 :][:1].ravel()
        return np.unique(np.r_[steps, usual[usual < most]])
