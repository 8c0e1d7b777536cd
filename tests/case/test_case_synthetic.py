import pandas as pd
import pytest
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from pyomo_dhn.case import MAX_ARCS, InputError, synthetic_case


def test_defaults_have_the_papers_size():
    case = synthetic_case()
    assert (len(case.arcs), case.consumers["peak_kw"].sum()) == (310, 1770)
    assert case.producers["supply_c"].tolist() == [70, 65]
    assert (case.settings.friction, case.pipes["cost_per_m"][0]) == ("cheng", 4404)


def test_seed_decides():
    assert synthetic_case(20, seed=1).nodes.equals(synthetic_case(20, seed=1).nodes)
    assert not synthetic_case(20, seed=1).nodes.equals(synthetic_case(20, seed=2).nodes)


@pytest.mark.parametrize(("consumers", "plants"), [(2, 1), (2, 8), (9, 3), (25_000, 8)])
def test_connected_with_loops(consumers, plants):
    case = synthetic_case(consumers, plants, style="town")
    size, where = len(case.nodes), pd.Index(case.nodes["id"]).get_indexer
    ends = where(case.arcs["from_node"]), where(case.arcs["to_node"])
    assert connected_components(coo_matrix((case.arcs["length_m"], ends), (size, size)))[0] == 1
    assert size <= len(case.arcs) <= MAX_ARCS
    assert (len(case.consumers), case.producers["node"].nunique()) == (consumers, plants)
    assert case.settings.max_gradient_pa_per_m == 250


def test_bad_arguments():
    with pytest.raises(InputError) as caught:
        synthetic_case(1, 65, -1, "city")
    assert len(caught.value.problems) == 4
