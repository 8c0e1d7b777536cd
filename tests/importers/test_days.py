"""Representative days: what they keep, and the files that they are made from."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import make_case, run

import pyomo_dhn as dhn
from pyomo_dhn.importers.year.profiles import TYPES, shape

HOURS = pd.date_range("2023-01-01", periods=8760, freq="h")
KWH = np.array([60 * 2000, 200 * 1600, 90 * 2500])


def weather(seed=0, times=HOURS):
    rng = np.random.default_rng(seed)
    day = (times - times[0]) / pd.Timedelta(days=1)
    spells = np.interp(day, np.arange(0, 372, 4), rng.normal(0, 3.5, 93))
    air_c = 9 - 9 * np.cos(2 * np.pi * (day - 20) / 365) - 3.5 * np.cos(2 * np.pi * (day - 0.15)) + spells
    return pd.Series(np.round(np.asarray(air_c), 1), times, name="air_c")


def street(types=("house", "Office", None)):
    case = make_case(
        [("A", "B", 50), ("B", "C", 50), ("C", "D", 50)], {"B": 60, "C": 200, "D": 90}, {"A": 75}
    )
    return replace(
        case, consumers=case.consumers.assign(building_type=types, full_load_hours=[2000, 1600, None])
    )


def loads_of(case):
    """By period and consumer."""
    periods = case.periods.set_index("id")
    kw = pd.DataFrame(
        np.outer(periods["load"], case.consumers["peak_kw"]), periods.index, case.consumers["id"]
    )
    if case.consumer_periods is not None:
        kw.update(case.consumer_periods.pivot(index="period", columns="consumer", values="load_kw"))
    return kw


def yearly_kwh(case):
    return case.periods["hours"].to_numpy() @ loads_of(case).to_numpy()


def year(source, case=None, **more):
    return dhn.with_year(
        case or street(), source, **{"days": 4, "step_h": 6, "profiles": "degree-days"} | more
    )


def saved(folder, series, form="%Y-%m-%d %H:%M", name="weather.csv"):
    series.to_csv(folder / name, index_label="time", date_format=form)
    return folder / name


@pytest.mark.parametrize("profiles", ["bdew", "degree-days"])
def test_each_building_keeps_its_heat_and_reaches_its_peak(profiles):
    case = year(weather(), days=8, step_h=4, profiles=profiles)
    assert len(case.periods) == 48
    assert case.periods["hours"].sum() == 8760
    assert yearly_kwh(case) == pytest.approx(KWH)
    assert loads_of(case).max().tolist() == pytest.approx([60, 200, 90])
    assert case.warnings == ()
    assert yearly_kwh(year(weather(1), case)) == pytest.approx(KWH)


@pytest.mark.parametrize("name", TYPES)
def test_every_type_has_both_profiles_with_more_heat_in_winter(name):
    for profiles in ("bdew", "degree-days"):
        share = shape(profiles, name, weather())
        assert share.min() >= 0
        assert share[:744].sum() > share[4344:5088].sum()


def test_hours_that_no_profile_reaches_flatten_it():
    case = street()
    case = year(weather(), replace(case, consumers=case.consumers.assign(full_load_hours=[8000, 5000, 100])))
    assert yearly_kwh(case) == pytest.approx([60 * 8000, 200 * 5000, 90 * 100])
    assert (loads_of(case).max() <= np.array([60, 200, 90]) + 1e-9).all()


def merit_order_shares(load_kw, hours, air_c, electricity, capacities):
    """Of waste heat, a heat pump and a boiler."""
    prices = np.c_[
        np.full(len(load_kw), 0.02), electricity * (70 - air_c) / (0.5 * 343.15), np.full(len(load_kw), 0.085)
    ]
    order = prices.argsort(axis=1)
    most = np.asarray(capacities)[order]
    before = np.c_[np.zeros(len(most)), most.cumsum(axis=1)[:, :-1]]
    given = np.empty(prices.shape)
    np.put_along_axis(given, order, (load_kw[:, None] - before).clip(0, most), axis=1)
    return hours @ given / (hours @ load_kw)


@pytest.mark.parametrize("profiles", ["bdew", "degree-days"])
@pytest.mark.parametrize("seed", range(4))
def test_eight_days_give_each_plant_its_share_of_all_hours(seed, profiles):
    rng = np.random.default_rng(seed)
    air_c = weather(seed)
    price = 0.17 - 0.04 * np.cos(2 * np.pi * (HOURS.hour - 3) / 24) + np.repeat(rng.normal(0, 0.015, 365), 24)
    prices = pd.DataFrame({"electricity_per_kwh": np.asarray(price)}, HOURS)
    periods = year(air_c, days=8, step_h=4, profiles=profiles, prices=prices).periods
    hourly_kw = sum(
        kwh * shape(profiles, name, air_c)
        for kwh, name in zip(KWH, ["house", "office", "apartments"], strict=True)
    )
    capacities = [*(hourly_kw.max() * rng.uniform([0.05, 0.15], [0.25, 0.45])), 1e9]
    exact = merit_order_shares(hourly_kw, np.ones(8760), air_c.to_numpy(), np.asarray(price), capacities)
    columns = periods[["hours", "air_c", "electricity_per_kwh"]].to_numpy().T
    assert merit_order_shares(350 * periods["load"].to_numpy(), *columns, capacities) == pytest.approx(
        exact, abs=0.03
    )


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%S", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d/%m/%y %H:%M", "%Y%m%d%H", "%Y%m%d:%H10"],
)
def test_times_in_any_usual_form(form, tmp_path):
    pd.testing.assert_frame_equal(year(saved(tmp_path, weather(), form)).periods, year(weather()).periods)


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"], ids=["local", "offsets"])
def test_a_clock_change_shifts_nothing(form, tmp_path):
    local = weather().tz_localize("Etc/GMT-1").tz_convert("Europe/Berlin")
    case = year(saved(tmp_path, local, form))
    pd.testing.assert_frame_equal(case.periods, year(weather()).periods)
    assert "%z" in form or [
        note for note in case.notes if "clocks change on 2023-03-26 and 2023-10-29" in note
    ]


def test_quarter_hours_and_a_year_from_july(tmp_path):
    air_c = weather()
    shifted = pd.concat([air_c["2023-07":].shift(-365, freq="D"), air_c[:"2023-06"]])
    quarters = shifted.reindex(pd.date_range("2022-07-01", periods=4 * 8760, freq="15min")).ffill()
    homes = street(("house",) * 3)  # their profile does not depend on the weekdays
    pd.testing.assert_frame_equal(year(saved(tmp_path, quarters), homes).periods, year(air_c, homes).periods)


def test_an_epw_file(tmp_path):
    lines = [f"{1990 + t.month},{t.month},{t.day},{t.hour + 1},0,?,{c},0,80" for t, c in weather().items()]
    (tmp_path / "town.epw").write_text("\n".join(["HEADER"] * 8 + lines))
    pd.testing.assert_frame_equal(year(tmp_path / "town.epw").periods, year(weather()).periods)


def test_a_missing_hour_is_bridged_and_named():
    case = year(weather().drop(pd.Timestamp("2023-05-04 13:00")))
    assert yearly_kwh(case) == pytest.approx(KWH)
    assert [note for note in case.notes if "filled in from their neighbours: 4 May 13:00" in note]


def test_a_leap_year_keeps_the_heat_of_its_loads():
    times = pd.date_range("2024-01-01", periods=8784, freq="h")
    case = year(weather(times=times), loads=pd.DataFrame({"cB": 0.03}, times), load_unit="MW")
    assert yearly_kwh(case) == pytest.approx([30 * 8784, *KWH[1:]])
    assert [note for note in case.notes if "29 February" in note]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda air: air[:"2023-11-30"], "no values for 744 hours from 1 December 00:00"),
        (
            lambda air: pd.concat([air[:100], air[99:]]),
            "row 102: the time 2023-01-05 03:00 is in row 101 already",
        ),
        (lambda air: pd.concat([air, air.shift(365, freq="D")]), "more than a year"),
        (lambda air: air + 273.15, "at 1 January 00:00: air_c must be between -60 and 60"),
        (lambda air: air.rename("a").to_frame().assign(b=1), "name the column of the air's temperature"),
        (
            lambda air: air.set_axis(air.index.astype(str).str.replace("03-31", "03-32")),
            "row 2138: '2023-03-32",
        ),
    ],
)
def test_bad_weather_is_named(change, words, tmp_path):
    with pytest.raises(dhn.InputError, match=words):
        year(saved(tmp_path, change(weather())))


def test_an_unknown_type_is_named():
    with pytest.raises(
        dhn.InputError, match=r"row 3 \(cC\): the building_type 'scool' is unknown; did you mean 'school'"
    ):
        year(weather(), street(("house", "scool", None)))


def test_own_loads_by_consumer_by_type_and_for_all():
    evening = np.asarray(HOURS.hour >= 18, float)
    loads = pd.DataFrame({"cB": 80_000 * evening, "pool": 1.0, "total": 2 - evening}, HOURS)
    case = year(None, street((None, "pool", None)), loads=loads, load_unit="W")
    kw = loads_of(case)
    assert yearly_kwh(case) == pytest.approx([80 * 6 * 365, *KWH[1:]])
    assert kw.loc["day1 18h"].tolist() == pytest.approx([80, KWH[1] / 8760, KWH[2] / 365 / 42])
    assert case.consumers["peak_kw"][0] == 80
    with pytest.raises(dhn.InputError, match="whether the hourly loads are in W, kW or MW"):
        year(None, street((None, "pool", None)), loads=loads)
    with pytest.raises(dhn.InputError, match="the column 'cX' is no consumer's id"):
        year(None, loads=loads.rename(columns={"pool": "cX"}))


def test_prices_keep_the_bill_and_a_plant_gets_its_series():
    air_c = weather()
    price = np.random.default_rng(0).uniform(0.02, 0.1, 8760)
    sun = np.asarray(HOURS.hour == 12, float)
    case = year(
        air_c, prices=pd.DataFrame({"heat_per_kwh": price, "pA.availability": sun}, HOURS), keep_peaks=False
    )
    hourly_kw = sum(
        kwh * shape("degree-days", name, air_c)
        for kwh, name in zip(KWH, ["house", "office", "apartments"], strict=True)
    )
    periods = case.periods
    assert (periods["hours"] * periods["heat_per_kwh"]) @ loads_of(case).sum(
        axis=1
    ).to_numpy() == pytest.approx(price @ hourly_kw)
    assert periods["hours"] @ case.producer_periods["availability"] == pytest.approx(365)


def test_typical_days_as_tsam_gives_them(tmp_path):
    index = pd.MultiIndex.from_product([[0, 1], range(24)], names=["cluster", "timestep"])
    typical = pd.DataFrame({"load": np.repeat([1.0, 3.0], 24), "air_c": np.repeat([15.0, 0.0], 24)}, index)
    case = year(None, typical_days=typical, counts={0: 265, 1: 100})
    assert yearly_kwh(case) == pytest.approx(KWH)
    by_day = case.periods.groupby("day").first()
    assert by_day["hours"].tolist() == [600, 1590, 0]
    assert by_day["air_c"].tolist() == pytest.approx([0, 15, 0])
    typical.assign(count=np.repeat([265, 100], 24)).to_csv(tmp_path / "days.csv")
    pd.testing.assert_frame_equal(year(None, typical_days=tmp_path / "days.csv").periods, case.periods)


def test_the_command_writes_a_case_and_overwrites_none(tmp_path):
    street().write(tmp_path / "peak")
    flags = ["--weather", saved(tmp_path, weather()), "--days", 3, "--step-h", 8, "--out"]
    assert run("year", tmp_path / "peak", *flags, tmp_path / "year") == 0
    assert yearly_kwh(dhn.read_case(tmp_path / "year")) == pytest.approx(KWH)
    assert run("year", tmp_path / "peak", *flags, tmp_path / "peak") == 2
    assert run("design", tmp_path / "year", "--out", tmp_path / "result") == 0
    assert dhn.read_results(tmp_path / "result").summary["delivered_mwh"] == pytest.approx(KWH.sum() / 1e3)


def test_the_import_makes_the_year_with_plants_and_a_tank():
    gpd = pytest.importorskip("geopandas")
    from shapely import LineString, Point

    def layer(shapes, **columns):
        return gpd.GeoDataFrame(columns, geometry=shapes, crs=25832).set_geometry(
            gpd.GeoSeries(shapes, crs=25832).translate(5e5, 5.7e6)
        )

    case = dhn.import_gis(
        layer([LineString([(0, 0), (400, 0)])]),
        layer([Point(100, 20), Point(390, 20)], kwh=[30_000, 200_000], use=["detached", "school"]),
        layer([Point(0, -20)], eta=[0.5], invest=[50_000]),
        storages=layer([Point(10, -25), Point(250, 5)], cost_per_m3=[300, 400]),
        load_column="kwh",
        load_unit="kWh",
        supply_c=70,
        map={"building_type": "use", "carnot_share": "eta", "fixed_cost": "invest"},
        weather=weather(),
        days=3,
    )
    assert yearly_kwh(case) == pytest.approx([30_000, 200_000])
    assert case.consumers["peak_kw"].between([8, 60], [25, 200]).all()
    assert case.storages["node"][0] == case.producers["node"][0]
    assert case.nodes.set_index("id")["x"][case.storages["node"][1]] == pytest.approx(500_250)
    assert dhn.build_model(case).network.producer[case.producers["id"][0]].is_heat_pump
