"""Which optional consumers pay on a given tree, by the surrogate."""

from collections.abc import Iterator

import numpy as np

from ....engine.program import Floats, Mask
from ...algorithms.graph import Forest
from ...evaluation.finish import Candidate
from ...evaluation.prospects import Trial, prospects
from ...evaluation.routes import secured, tree_flows
from ...evaluation.sizing import first_sizes
from ...problem.pipe_choices import UNBUILT
from ..state import Search, move
from ..surrogate import Surrogate
from .exchanges import annealed


@move("choice of consumers", when=lambda search: search.district.consumers.optional.any())
def choose_consumers(search: Search) -> Iterator[Candidate]:
    """Choose on a tree, and route the chosen anew, in turn. Small districts then try each consumer's opposite."""
    district, surrogate, parameters = search.district, search.surrogate(), search.operator.parameters
    profit, optional = district.connection_profits(search.best.x), district.consumers.optional
    for built in (search.best.layout.built, district.choices.required):
        seen = set()
        for _ in range(4):
            served = Selection(surrogate, surrogate.tree(built), profit, optional).best(district.servable)
            if served.tobytes() in seen:
                break
            seen.add(served.tobytes())
            built = yield from annealed(search, surrogate, [built], parameters.cool, served)
    for _ in range(3 if optional.sum() <= parameters.few_consumers else 0):
        before = search.best
        for consumer in np.flatnonzero(optional & district.servable):
            if search.operator.budget_spent:
                return
            served = search.best.layout.connected ^ (np.arange(len(optional)) == consumer)
            yield from annealed(search, surrogate, [search.best.layout.built], parameters.cool, served)
        if search.best is before:
            break


@move("a consumer more", when=lambda search: search.solved and search.district.consumers.optional.any())
def try_the_left_out(search: Search) -> Iterator[Candidate]:
    """Connects each consumer that seems to pay. Either that is better, or the trial shows why it is left out."""
    district = search.district
    for _ in range(search.operator.parameters.few_consumers):
        best = search.best
        waiting = {
            consumer: prospect
            for consumer, prospect in prospects(best).items()
            if prospect.seems_to_pay and district.servable[consumer] and consumer not in search.trials
        }
        if not waiting:
            return
        consumer = max(waiting, key=lambda k: waiting[k].margin - waiting[k].trench)
        served = best.layout.connected.copy()
        served[consumer] = True
        built = best.layout.built.copy()
        built[waiting[consumer].path] = True
        built = secured(district, built, served)
        flow, _ = tree_flows(district, built, district.plants.in_service)
        size = np.where(best.layout.built, best.size, first_sizes(district, built, flow))
        size[~built] = UNBUILT
        yield Candidate(built, served, start=best.x, held=best.layout.held, size=size)
        if search.best is not best:
            search.trials.clear()
        elif search.latest is not None:
            search.trials[consumer] = Trial(
                search.latest, search.latest.point.objective - best.point.objective
            )
        else:
            return


class Selection:
    """`profit` is what connecting each of the surrogate's consumers takes off the objective, before heat and pipes."""

    def __init__(self, surrogate: Surrogate, tree: Forest, profit: Floats, optional: Mask) -> None:
        from ..kernels import arc_cost  # Numba takes a while to import

        self._surrogate, self._tree, self._optional = surrogate, tree, optional
        self._parent, arcs, site = tree.parent.tolist(), tree.arc.tolist(), surrogate.site_above(tree)
        self._site, self._flow, self._heat = site[surrogate.node], surrogate.flow, surrogate.heat
        price = surrogate.sites["pumping"][site]
        pumping = price[surrogate.node] * self._flow * surrogate.need[surrogate.node]
        self._value = profit - surrogate.tolls[np.arange(len(profit)), self._site] - pumping
        self._penalty = surrogate.penalty + 100 * (self._value / self._heat.clip(min=1e-3)).max(initial=0)

        def cost(node: int, flow: float) -> float:
            if arcs[node] >= len(surrogate.arcs):
                return 0.0
            return arc_cost(surrogate.pipes, surrogate.arcs, arcs[node], flow, price[node] * flow)[0]

        self._cost = cost

    def best(self, possible: Mask) -> Mask:
        """Among the `possible` consumers. Whole branches are judged first, and then single consumers."""
        possible = possible & (self._site >= 0)
        candidates = [self._branches(possible, share, 0.0) for share in (0.0, 0.5, 1.0)]
        if self._overload(self._heats(candidates[0])):
            rates = (self._value / self._heat.clip(min=1e-9))[possible]
            candidates += [
                self._branches(possible, 0.5, rate) for rate in np.linspace(0, rates.max(), 24)[1:]
            ]
        return self._singles(max(candidates, key=self._worth), possible)

    def _flows(self, served: Mask) -> list[float]:
        return self._tree.totals(
            np.bincount(self._surrogate.node, self._flow * served, len(self._parent))
        ).tolist()

    def _heats(self, served: Mask) -> Floats:
        return np.bincount(self._site[served], self._heat[served], len(self._surrogate.sites))

    def _overload(self, heats: Floats) -> float:
        return float((heats - self._surrogate.sites["most_heat"]).clip(min=0).sum()) * self._penalty

    def _worth(self, served: Mask) -> float:
        flows = self._flows(served)
        pipes = sum(self._cost(node, flows[node]) for node in self._tree.order[1:].tolist())
        return self._value[served].sum() - pipes - self._overload(self._heats(served))

    def _branches(self, possible: Mask, share: float, per_kw: float) -> Mask:
        """From the leaves up, keep what pays for its own trench, and for a `share` of the wider pipes above it."""
        order, node, size = self._tree.order[1:].tolist(), self._surrogate.node, len(self._parent)
        everything, rate = self._flows(possible), np.zeros(size)
        for n in order:
            if everything[n] > 1e-9:
                rate[n] = (self._cost(n, everything[n]) - self._cost(n, 1e-9)) / everything[n]
        rate = share * self._tree.from_root(rate)
        value = self._value - per_kw * self._heat
        own = possible & (~self._optional | (value > rate[node] * self._flow))
        worth, flow, forced = (
            np.bincount(node, own * w, size).tolist() for w in (value, self._flow, ~self._optional)
        )
        dropped = np.zeros(size)
        for n in reversed(order):
            parent, net = self._parent[n], worth[n] - self._cost(n, flow[n]) + self._cost(n, 0.0)
            if forced[n] or net > rate[parent] * flow[n]:
                worth[parent] += net
                flow[parent] += flow[n]
                forced[parent] += forced[n]
            else:
                dropped[n] = 1
        return own & (self._tree.from_root(dropped)[node] == 0)

    def _singles(self, served: Mask, possible: Mask) -> Mask:
        served, flows, heats = served.copy(), self._flows(served), self._heats(served)
        for _ in range(3):
            before = served.copy()
            for consumer in np.flatnonzero(possible & self._optional).tolist():
                sign, path = (-1.0 if served[consumer] else 1.0), [int(self._surrogate.node[consumer])]
                while self._parent[self._parent[path[-1]]] >= 0:
                    path.append(self._parent[path[-1]])
                step, after = sign * self._flow[consumer], heats.copy()
                after[self._site[consumer]] += sign * self._heat[consumer]
                pipes = sum(self._cost(n, flows[n] + step) - self._cost(n, flows[n]) for n in path)
                if sign * self._value[consumer] > pipes + self._overload(after) - self._overload(heats):
                    served[consumer], heats = sign > 0, after
                    for n in path:
                        flows[n] += step
            if (served == before).all():
                break
        return served
