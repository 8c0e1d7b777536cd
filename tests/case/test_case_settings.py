import pytest

from pyomo_dhn.case import InputError, Settings


def test_present_value():
    assert Settings().present_value == pytest.approx(15.372451)
    assert Settings(interest_rate=0, years=12).present_value == 12


def test_changed_copies_and_suggests():
    assert Settings(years=10).changed(friction="Cheng") == Settings(years=10, friction="cheng")
    with pytest.raises(InputError, match="did you mean 'max_head_kpa'"):
        Settings().changed(max_head=5)


def test_reports_every_fault():
    with pytest.raises(InputError) as caught:
        Settings(depth_m=None, friction="moody", room_c=40, interest_rate=5, years=True)
    assert caught.value.problems == (
        "depth_m must be a number, not None",
        "friction must be 'churchill' or 'cheng', not 'moody'",
        "interest_rate must be at least 0 and below 1 (5 % is 0.05), not 5",
        "years must be a number, not True",
        "design_return_c (35) must be above room_c (40); district cooling is not supported",
    )
