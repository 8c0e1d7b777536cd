"""Which optional consumers pay on a given tree, by the estimate."""

import numpy as np

from ....engine.program import Floats, Mask
from ...algorithms.graph import Forest
from ..surrogate import Estimate


class Selection:
    """`profit` is what connecting each of the estimate's consumers takes off the objective, before heat and pipes."""

    def __init__(self, estimate: Estimate, tree: Forest, profit: Floats, optional: Mask) -> None:
        from ..kernels import arc_cost  # Numba takes a while to import

        self._estimate, self._tree, self._optional = estimate, tree, optional
        self._parent, self._arc = tree.parent.tolist(), tree.arc.tolist()
        site = (
            tree.from_root(np.where(tree.arc >= estimate.arcs, tree.arc - estimate.arcs + 1, 0)).astype(int)
            - 1
        )
        self._site = site[estimate.node]
        self._flow, self._heat = estimate.demand[:, :2].T
        price, prices = estimate.sites[site, 3].tolist(), np.c_[estimate.idle, estimate.friction]
        pumping = estimate.sites[self._site, 3] * self._flow * estimate.need[estimate.node]
        self._value = profit - estimate.demand[np.arange(len(profit)), 2 + self._site] - pumping

        self._penalty = estimate.penalty + 100 * (self._value / self._heat.clip(min=1e-3)).max(initial=0)

        def cost(node: int, flow: float) -> float:
            arc = self._arc[node]
            return (
                arc_cost(estimate.table, prices, arc, flow, price[node] * flow)[0]
                if arc < estimate.arcs
                else 0.0
            )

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
            np.bincount(self._estimate.node, self._flow * served, len(self._parent))
        ).tolist()

    def _heats(self, served: Mask) -> Floats:
        return np.bincount(self._site[served], self._heat[served], len(self._estimate.sites))

    def _overload(self, heats: Floats) -> float:
        return float((heats - self._estimate.sites[:, 1]).clip(min=0).sum()) * self._penalty

    def _worth(self, served: Mask) -> float:
        flows = self._flows(served)
        pipes = sum(self._cost(node, flows[node]) for node in self._tree.order[1:].tolist())
        return self._value[served].sum() - pipes - self._overload(self._heats(served))

    def _branches(self, possible: Mask, share: float, per_kw: float) -> Mask:
        """From the leaves up, keep what pays for its own trench, and for a `share` of the wider pipes above it."""
        order, node, size = self._tree.order[1:].tolist(), self._estimate.node, len(self._parent)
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
                sign, path = (-1.0 if served[consumer] else 1.0), [int(self._estimate.node[consumer])]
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
