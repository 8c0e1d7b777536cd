"""What a catalogue says of a pipe: its rating, and the heat flows of twin pipes."""

from dataclasses import replace

import pandas as pd
import pytest
from support import audited, make_case, school, solve

import pyomo_dhn as dhn


def twin_losses(**settings):
    case = make_case([("P", "A", 100)], {"A": 100}, {"P": 80}, dhn.read_pipes("steel-twin"), **settings)
    return case.pipes.set_index("name")["heat_loss_w_per_mk"]


def test_twin_pipes_lose_what_a_numerical_solution_gives():
    sizes = [f"DN{size} twin" for size in (20, 50, 100, 200)]
    assert list(twin_losses()[sizes]) == pytest.approx([0.100, 0.138, 0.189, 0.239], abs=1e-3)


def test_twin_pipes_follow_the_insulation_in_a_case_and_in_a_block(tmp_path):
    ratio = twin_losses(insulation_w_per_mk=0.024) / twin_losses()
    assert ratio.between(0.8, 0.83).all()  # the ground's own resistance stays
    solve(m := school(pipes="steel-twin", insulation_w_per_mk=0.024))
    pipe = dhn.results(m.network).arcs["pipe"][0]
    assert m.network.main.heat_loss_w_per_mk.value == pytest.approx(
        twin_losses(insulation_w_per_mk=0.024)[pipe]
    )


def test_the_heat_that_passes_between_twin_pipes_is_stated(tmp_path):
    """At 80/50 °C a numerical solution has DN50's supply lose 12.2 W/m, of which 7.6 go to the ground."""
    pipes = dhn.read_pipes("steel-twin").query("name == 'DN50 twin'")
    case = make_case([("P", "A", 1000)], {"A": 500}, {"P": 80}, pipes, fixed_return_c=50)
    (warning,) = (text for text in audited(case, tmp_path).summary["warnings"] if "twin" in text)
    assert float(warning.split("about ")[1].split()[0]) == pytest.approx(12.2 - 7.6, abs=0.3)


@pytest.mark.parametrize(("viscosity", "warned"), [(4.66e-4, True), (1.2e-3, False)])
def test_water_far_from_the_temperature_of_its_properties_is_warned_of(viscosity, warned):
    solve(m := school(400, 50, 14, room_c=0, fixed_drop_k=4, design_supply_c=12, viscosity_pa_s=viscosity))
    said = [text for text in dhn.results(m.network).summary["warnings"] if "properties" in text]
    assert bool(said) == warned
    assert all("about 12 °C" in text and "too low" in text for text in said)


def hillside(pipes):
    """The plant is 60 m below the houses, so the pressure exceeds 600 kPa only near it."""
    arcs = [("P", "A", 200), ("A", "B", 200), ("B", "C", 200)]
    case = make_case(arcs, {"C": 150}, {"P": 75}, pipes, max_gradient_pa_per_m=250)
    return replace(case, nodes=case.nodes.assign(height_m=[30, 50, 60, 0]))


def test_each_pipe_is_held_to_its_own_rating(tmp_path):
    results = audited(hillside("steel,plastic"), tmp_path)
    assert [name[:2] for name in results.arcs["pipe"]] == ["DN", "PE", "PE"]
    outcome = dhn.build_model(hillside("plastic"))
    with pytest.raises(AssertionError, match="pipe_rating_kpa is exceeded on arc a0: .* against 600"):
        solve(outcome)


@pytest.mark.parametrize("pumps", [None, {"id": ["b"], "arc": "a1", "max_lift_kpa": 600}])
def test_more_pipes_to_choose_from_cost_no_more(tmp_path, pumps):
    costs = {}
    for pipes in ("steel", "plastic", "steel,plastic"):
        case = make_case(
            [("P", "A", 900), ("A", "B", 900)], {"B": 300}, {"P": 75}, pipes, electricity_per_kwh=0.02
        )
        case = replace(case, pumps=pumps and pd.DataFrame(pumps))
        costs[pipes] = audited(case, tmp_path / pipes).summary["total_cost"]
    assert costs["steel,plastic"] <= min(costs.values()) * (1 + 1e-6)
