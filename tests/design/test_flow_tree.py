"""The forest that tree sizing sees has to give the pressures that the network has."""

import numpy as np
import pytest

from pyomo_dhn.design.evaluation.flow_tree import FlowingLinks, FlowTree

POINTS = 12
NO_PUMPS = np.zeros(0, np.intp)


def two_plants(seed):
    """Points 0 and 1 feed a random tree each, and the last link leads from one tree into the other."""
    random = np.random.default_rng(seed)
    upstream = [random.choice(np.arange(point % 2, point, 2)) for point in range(2, POINTS)]
    dp = np.zeros(POINTS)
    dp[:2] = random.uniform(200, 220, 2)
    for point, above in enumerate(upstream, start=2):
        dp[point] = dp[above] - random.uniform(20, 30)
    low, high = sorted([POINTS - 2, POINTS - 1], key=dp.__getitem__)
    flowing = FlowingLinks(
        link=np.arange(POINTS - 1), upstream=np.r_[upstream, high], downstream=np.r_[2:POINTS, low]
    )
    return flowing, dp


@pytest.mark.parametrize("seed", range(12))
def test_joined_trees_give_every_pressure_from_the_highest_head(seed):
    flowing, dp = two_plants(seed)
    tree = FlowTree.of(np.arange(POINTS), flowing, NO_PUMPS).joined(dp, strained=np.ones(POINTS, bool))
    friction = dp[flowing.upstream] - dp[flowing.downstream]
    drop = np.zeros(tree.nodes)
    drop[tree.link_node] = np.where(tree.climbs, -friction, friction)
    assert set(tree.forest.root[:POINTS]) == {dp.argmax()}
    assert dp.max() - tree.forest.from_root(drop)[:POINTS] == pytest.approx(dp)
    assert not len(tree.open_ends)


def test_plants_with_room_keep_their_own_trees():
    flowing, dp = two_plants(0)
    tree = FlowTree.of(np.arange(POINTS), flowing, NO_PUMPS).joined(dp, strained=np.zeros(POINTS, bool))
    assert set(tree.forest.root[:POINTS]) == {0, 1}
    assert len(tree.open_ends) == 1


def test_water_that_circles_without_a_root_is_left_as_it_is():
    """1 → 2 → 3 → 1 is the fullest inflow of each, and the plant at 0 only tops it up."""
    flowing = FlowingLinks(
        link=np.arange(4), upstream=np.array([1, 2, 3, 0]), downstream=np.array([2, 3, 1, 1])
    )
    tree = FlowTree.of(np.arange(4), flowing, pumped=np.zeros(0, int))
    assert (
        tree.joined(dp=np.array([90.0, 50, 50, 50]), strained=np.array([True, False, False, False])) is tree
    )
