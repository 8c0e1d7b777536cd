"""A cheap price for radial layouts. It only ranks moves. `calibration` fits it to a simulated design.

A site is a node with plants. Sites are arcs from one virtual root, so a layout is a spanning tree. With each
consumer's flow given, an arc carries the sum q below it, and up to a constant the tree costs::

    Σ arcs   cost + friction · q · drop(q) + lifting · q, in the best size that can carry q, or `idle` if q = 0
    Σ sites  the serving costs of its consumers + pumping · q · head + penalty · (kW outside its range)

A site's head is the most that any of its consumers needs, with the drops and less the lifts on its way,
and may not exceed `most_head`.

Plants that are joined form one site. One of them is its root, and the others feed given flows into the tree. An arc
then has a flow for each situation of the `Year`. It is sized for the largest, and pumping adds up over all.
With stages, the `Year` has a situation of each, and an arc's cost is discounted to the first in which it has a flow.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...engine.partial import Partial
from ...engine.program import Floats, Ints, Mask
from ..algorithms.graph import Forest, Graph

#: An arc in one size. It loses ``rough · q² + smooth · q^1.5`` kPa.
PIPE = np.dtype(
    [
        ("cost", float),  # infinite if the size is not allowed
        ("most_flow", float),  # zero if it is not
        ("rough", float),
        ("smooth", float),
    ]
)
#: The most situations that a `Year` can have.
MOST_SITUATIONS = 12
#: What an arc has in every size.
ARC = np.dtype(
    [
        ("idle", float),  # its cost without flow
        ("friction", float),  # the price of flow times pressure drop
        ("lift", float),  # of its pump, in kPa
        ("digs_twice", np.intp),  # whether its pipe may be replaced in a later stage
        ("lifting", float),  # the cost of that lift for a unit of flow
        (
            "pumping",
            float,
            (MOST_SITUATIONS,),
        ),  # in each situation of the `Year`, the price of flow times drop
        (
            "laying",
            float,
            (MOST_SITUATIONS,),
        ),  # the share of its cost that is paid if that is the first to need it
    ]
)
SITE = np.dtype(
    [
        ("least_heat", float),  # this and the next in kW that reach the consumers
        ("most_heat", float),
        ("most_head", float),
        ("pumping", float),  # the price of flow times head
        ("penalty", float),  # for each kW outside the range
        ("head", float),  # the annealer's present guess
    ]
)

#: In a spanning tree, an arc that is built weighs this share of its cost.
BUILT_SHARE = 1e-6
#: Added to each arc's cost, so that a built arc is also preferred where arcs cost nothing.
LEAST_COST = 1e-9


@dataclass(frozen=True)
class Year:
    """The situations that no other dominates, with a column for each. The governing one comes first."""

    drawn: Floats  # per consumer, its flow
    fed: Floats  # per node, the flow of the plants that are not their site's root
    start: Floats  # the year of each one's stage
    feeds: Mask  # per plant, whether it is one of those, and runs
    parting_costs: Floats  # per node and site: too dear for such plants, at any site but their own


@dataclass(frozen=True)
class Surrogate:
    graph: Graph  # with the root as its last node, and the sites' arcs last
    pipes: Any  # a PIPE for each arc and size
    arcs: Any  # an ARC for each
    sites: Any  # a SITE for each
    usable: Mask  # per arc
    node: Ints  # this and the next three per consumer
    flow: Floats
    heat: Floats
    serving_costs: Floats  # with a column for each site
    need: Floats  # per node, in kPa
    site_of: Partial  # per plant; one that is out of service in its governing situation has none
    penalty: float  # for each kW outside a site's range
    year: Year | None = None  # where the governing situation does not say all

    @property
    def cheapest(self) -> Floats:
        """Per arc, the cost of its cheapest size."""
        return self.pipes["cost"].min(axis=1)

    def tree(self, built: Mask) -> Forest:
        """A spanning tree with as much of `built` as it can hold, and short paths to everything else."""
        cost = self.cheapest.clip(min=0) + LEAST_COST
        cost[built] *= BUILT_SHARE
        cost[~self.usable] = np.inf
        weight = np.r_[cost, np.zeros(len(self.sites))]
        root = self.graph.nodes - 1
        tree, _ = self.graph.shortest_paths(weight, np.array([root]))
        return tree

    def only_from(self, sites: Mask) -> "Surrogate":
        """With all other sites too dear to use, and no preference among these but their capacity."""
        too_dear = self.heat[:, None] * self.penalty
        return replace(self, serving_costs=np.where(sites, 0.0, too_dear))

    def with_second_digs(self) -> "Surrogate":
        arcs = self.arcs.copy()
        arcs["digs_twice"] = True
        return replace(self, arcs=arcs)

    def at_nodes(self, values: Floats, served: Mask) -> Floats:
        """Per node, the sum of its served consumers' values."""
        total = np.zeros((self.graph.nodes, *values.shape[1:]))
        np.add.at(total, self.node[served], values[served])
        return total

    def serving_costs_at_nodes(self, served: Mask) -> Floats:
        costs = self.at_nodes(self.serving_costs, served)
        return costs if self.year is None else costs + self.year.parting_costs

    def year_flows_at_nodes(self, served: Mask) -> Floats:
        """What each node draws less what it feeds, with a column for each situation of the `year`, if any."""
        if self.year is None:
            return np.zeros((self.graph.nodes, 0))
        return self.at_nodes(self.year.drawn, served) - self.year.fed

    def site_above(self, tree: Forest) -> Partial:
        """Per node, the site that feeds it. The root, and nodes that the tree does not reach, have none."""
        # A way from the root passes one site's arc. Numbered from 1, that is the sum along the way.
        own_number = (tree.arc - len(self.arcs) + 1).clip(min=0)
        number = tree.from_root(own_number).astype(np.intp)
        is_fed = number > 0
        return Partial(present=is_fed, numbers=number[is_fed] - 1)

    def flows(self, tree: Forest, served: Mask) -> tuple[Floats, Floats]:
        """The largest of each arc, and of each plant's site."""
        own_flows = (
            self.at_nodes(self.flow, served)[:, None]
            if self.year is None
            else self.year_flows_at_nodes(served)
        )
        branch_flow = np.max([abs(tree.totals(own)) for own in own_flows.T], axis=0)
        flow = tree.on_arcs(branch_flow, len(self.graph.first))
        arc_flow = flow[: len(self.arcs)]
        site_flow = flow[len(self.arcs) :]
        feed = self.site_of.read(site_flow, otherwise=0.0)
        return arc_flow, feed if self.year is None else np.where(self.year.feeds, feed.max(), feed)
