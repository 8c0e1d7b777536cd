"""Which optional consumers pay on a given tree, by the surrogate.

It looks for the set of consumers with the greatest worth::

    worth = Σ consumers value − Σ arcs cost(flow) − penalty · (kW over the sites' capacities)
    value = profit − serving cost − pumping · flow · need of pressure

An arc's cost jumps where its flow leaves zero, so no single consumer may pay for a branch that pays as a whole.
So whole branches are judged first, at several prices for what they share, and then single consumers.
"""

import numpy as np

from ...engine.program import Floats, Mask
from ..algorithms.graph import Forest
from ..parameters import Parameters
from .surrogate import Surrogate

#: An arc with this flow is built, in its smallest size.
TRICKLE = 1e-9
#: A kW of overload costs at least so many times the most that a consumer's kW is worth.
OVERLOAD_MULTIPLE = 100


def _laying(surrogate: Surrogate, tree: Forest) -> Floats:
    """Per node, the share of its arc's cost that is paid, by the first stage with a consumer in its branch."""
    nodes = len(tree.parent)
    if surrogate.year is None:
        return np.ones(nodes)
    drawn = surrogate.at_nodes(surrogate.year.drawn, np.ones(len(surrogate.node), bool))
    is_needed = np.transpose([tree.totals(own) > 0 for own in drawn.T])
    shares = surrogate.arcs["laying"][tree.arc.clip(0, len(surrogate.arcs) - 1), : drawn.shape[1]]
    return np.where(is_needed.any(axis=1), (shares * is_needed).max(axis=1), 1.0)


class Selection:
    """`profit` is what connecting each of the surrogate's consumers takes off the objective, before heat and pipes."""

    def __init__(
        self, surrogate: Surrogate, tree: Forest, profit: Floats, optional: Mask, parameters: Parameters
    ) -> None:
        from .kernels import arc_cost  # Numba takes a while to import

        self._arc_cost = arc_cost
        self._surrogate = surrogate
        self._tree = tree
        self._optional = optional
        self._parameters = parameters
        # Loops over lists are much faster than those over arrays.
        self._parent = tree.parent.tolist()
        self._arc = tree.arc.tolist()
        self._top_down = tree.order[1:].tolist()  # without the root
        self._root = int(tree.order[0])
        self._laying = _laying(surrogate, tree).tolist()

        # A consumer that no site reaches is never served. It is priced at the last site.
        site_above = surrogate.site_above(tree)
        sites = np.arange(len(surrogate.sites))
        node_site = site_above.read(sites, otherwise=len(sites) - 1)
        self._reached = site_above.present[surrogate.node]
        self._site = node_site[surrogate.node]
        self._pumping_price = surrogate.sites["pumping"][node_site]  # per node

        serving = surrogate.serving_costs[np.arange(len(profit)), self._site]
        pumping = self._pumping_price[surrogate.node] * surrogate.flow * surrogate.need[surrogate.node]
        self._value = profit - serving - pumping
        value_per_kw = self._value / surrogate.heat.clip(min=1e-3)
        self._penalty = surrogate.penalty + OVERLOAD_MULTIPLE * value_per_kw.max(initial=0)

    def best(self, possible: Mask) -> Mask:
        """Among the `possible` consumers."""
        parameters = self._parameters
        possible = possible & self._reached
        selections = [self._paying_branches(possible, share, 0.0) for share in parameters.widening_shares]
        if self._overload_cost(self._site_heats(selections[0])):
            for price in self._capacity_prices(possible):
                selections.append(self._paying_branches(possible, parameters.scarce_widening_share, price))
        return self._flip_singles(max(selections, key=self._worth), possible)

    def _capacity_prices(self, possible: Mask) -> Floats:
        """Prices of a kW in equal steps, up to one that no consumer can pay."""
        value_per_kw = self._value / self._surrogate.heat.clip(min=1e-9)
        from_zero = np.linspace(0, value_per_kw[possible].max(), self._parameters.capacity_prices + 1)
        return from_zero[1:]

    def _cost(self, node: int, flow: float) -> float:
        """Of the arc above this node."""
        surrogate = self._surrogate
        arc = self._arc[node]
        if arc >= len(surrogate.arcs):  # that of a site
            return 0.0
        cost, _ = self._arc_cost(surrogate.pipes, surrogate.arcs, arc, flow, self._pumping_price[node] * flow)
        return self._laying[node] * cost

    def _at_nodes(self, values: Floats | Mask, served: Mask) -> Floats:
        return np.bincount(self._surrogate.node, values * served, len(self._parent))

    def _branch_flows(self, served: Mask) -> list[float]:
        return self._tree.totals(self._at_nodes(self._surrogate.flow, served)).tolist()

    def _site_heats(self, served: Mask) -> Floats:
        return np.bincount(self._site[served], self._surrogate.heat[served], len(self._surrogate.sites))

    def _overload_cost(self, site_heats: Floats) -> float:
        overload = (site_heats - self._surrogate.sites["most_heat"]).clip(min=0)
        return float(overload.sum()) * self._penalty

    def _worth(self, served: Mask) -> float:
        flows = self._branch_flows(served)
        pipes = sum(self._cost(node, flows[node]) for node in self._top_down)
        return self._value[served].sum() - pipes - self._overload_cost(self._site_heats(served))

    def _widening_prices(self, possible: Mask) -> Floats:
        """Per node, what a unit of flow costs in wider pipes from its site to it, with everybody served."""
        flows = self._branch_flows(possible)
        own_arc = np.zeros(len(self._parent))
        for node in self._top_down:
            flow = flows[node]
            if flow > TRICKLE:
                own_arc[node] = (self._cost(node, flow) - self._cost(node, TRICKLE)) / flow
        return self._tree.from_root(own_arc)

    def _paying_branches(self, possible: Mask, widening_share: float, capacity_price: float) -> Mask:
        """From the leaves up, keep what pays for its own trench, and for a share of the wider pipes above it."""
        surrogate = self._surrogate
        flow_price = widening_share * self._widening_prices(possible)
        value = self._value - capacity_price * surrogate.heat
        pays = value > flow_price[surrogate.node] * surrogate.flow
        served = possible & (~self._optional | pays)

        # Per node. Each comes to include the kept branches below it.
        worth = self._at_nodes(value, served).tolist()
        flow = self._at_nodes(surrogate.flow, served).tolist()
        mandatory = self._at_nodes(~self._optional, served).tolist()
        dropped = np.zeros(len(self._parent))
        for node in reversed(self._top_down):
            parent = self._parent[node]
            net_worth = worth[node] - self._cost(node, flow[node]) + self._cost(node, 0.0)
            if mandatory[node] or net_worth > flow_price[parent] * flow[node]:
                worth[parent] += net_worth
                flow[parent] += flow[node]
                mandatory[parent] += mandatory[node]
            else:
                dropped[node] = 1
        cut_off = self._tree.from_root(dropped) > 0
        return served & ~cut_off[surrogate.node]

    def _way_to_site(self, consumer: int) -> list[int]:
        """The nodes from the consumer's own up to its site's."""
        way = [int(self._surrogate.node[consumer])]
        while self._parent[way[-1]] != self._root:
            way.append(self._parent[way[-1]])
        return way

    def _flip_singles(self, served: Mask, possible: Mask) -> Mask:
        """Adds or drops each optional consumer where that raises the worth."""
        surrogate = self._surrogate
        served = served.copy()
        flows = self._branch_flows(served)
        heats = self._site_heats(served)
        for _ in range(self._parameters.single_consumer_rounds):
            changed = False
            for consumer in np.flatnonzero(possible & self._optional).tolist():
                sign = -1.0 if served[consumer] else 1.0
                way = self._way_to_site(consumer)
                step = sign * surrogate.flow[consumer]
                new_heats = heats.copy()
                new_heats[self._site[consumer]] += sign * surrogate.heat[consumer]

                pipes = sum(
                    self._cost(node, flows[node] + step) - self._cost(node, flows[node]) for node in way
                )
                added_cost = pipes + self._overload_cost(new_heats) - self._overload_cost(heats)
                if sign * self._value[consumer] > added_cost:
                    changed = True
                    served[consumer] = not served[consumer]
                    heats = new_heats
                    for node in way:
                        flows[node] += step
            if not changed:
                break
        return served
