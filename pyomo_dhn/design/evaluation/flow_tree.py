"""The flowing water of one situation as a forest, which tree sizing works on."""

from dataclasses import dataclass, replace

import numpy as np

from ...engine.program import Floats, Ints, Mask
from ..algorithms.graph import NO_PARENT, Forest


@dataclass(frozen=True)
class FlowingLinks:
    """The links that carry water in one situation, the fullest first, with the points at their ends."""

    link: Ints
    upstream: Ints
    downstream: Ints


@dataclass(frozen=True)
class FlowTree:
    """One situation as a forest. Its nodes are the points, then a leaf for each flowing link, then the pumps.

    Each point hangs on its largest inflow. Any other link ends in its leaf, which keeps today's pressure.
    A pump is a node above its link's, whose options are lifts.
    """

    forest: Forest
    link_node: Ints  # per flowing link, the node below it
    pump_node: Ints
    climbs: Mask  # per flowing link, whether its water flows towards the root
    #: The leaves that keep today's pressure, and per flowing link the node of the point that it flows into.
    open_ends: Ints
    meets: Ints

    @classmethod
    def of(cls, points: Ints, flowing: FlowingLinks, pumped: Ints) -> "FlowTree":
        """The `points` of a situation have consecutive numbers."""
        first_pump = len(points) + len(flowing.link)
        link_node = np.arange(len(points), first_pump)
        pump_node = first_pump + np.arange(len(pumped))
        _, largest_inflow = np.unique(flowing.downstream, return_index=True)
        link_node[largest_inflow] = flowing.downstream[largest_inflow] - points[0]
        upstream_node = flowing.upstream - points[0]

        parent = np.full(first_pump + len(pumped), NO_PARENT)
        parent[link_node] = upstream_node
        parent[pump_node] = parent[link_node[pumped]]
        parent[link_node[pumped]] = pump_node
        roots = np.setdiff1d(upstream_node, link_node)
        # Tree sizing does not read the forest's arcs, so the parents stand in for them.
        return cls(
            forest=Forest.of(parent, parent, roots),
            link_node=link_node,
            pump_node=pump_node,
            climbs=np.zeros(len(link_node), bool),
            meets=flowing.downstream - points[0],
            open_ends=link_node[link_node >= len(points)],
        )

    @property
    def nodes(self) -> int:
        return len(self.forest.parent)

    def joined(self, dp: Floats, strained: Mask) -> "FlowTree":
        """With each `strained` root above the trees of lower head that its water meets. Both arrays are per point.

        Its head falls only if the pressure where they meet does, and that takes other sizes in those trees too.
        """
        tree = self
        # Water that a pump drives round a loop may hang on no root at all.
        is_rooted = np.isin([self.link_node, self.meets], self.forest.order).all(axis=0)
        for link in np.flatnonzero((self.link_node != self.meets) & is_rooted).tolist():
            sides = np.array([self.link_node[link], self.meets[link]])
            roots = tree.forest.root[sides]
            low, high = np.argsort(dp[roots], kind="stable")
            if roots[low] != roots[high] and strained[roots[high]]:
                tree = tree._hung(sides[low], under=sides[high])
        return tree

    def _hung(self, node: int, under: int) -> "FlowTree":
        """The tree of a node is turned round to start there, and hung under another. No pump is turned round."""
        parent = self.forest.parent.copy()
        path = [node]
        while parent[path[-1]] != NO_PARENT:
            path.append(parent[path[-1]])
        if np.isin(path, self.pump_node).any():
            return self
        turned = np.isin(self.link_node, path[:-1])
        link_node = np.where(turned, parent[self.link_node], self.link_node)
        parent[path] = [under, *path[:-1]]
        roots = self.forest.order[parent[self.forest.order] == NO_PARENT]
        return replace(
            self,
            forest=Forest.of(parent, parent, roots),
            link_node=link_node,
            climbs=self.climbs ^ turned,
            open_ends=self.open_ends[~np.isin(self.open_ends, [node, under])],
        )
