import argparse
from dataclasses import replace

import pytest
from support import SHARED, needs_shared

from pyomo_dhn.case import DEFAULT_PIPES, InputError, catalogue, synthetic_case
from pyomo_dhn.cli.pipe_options import add_pipe_options, pipes_from
from pyomo_dhn.importers.catalogues import read_pipes

BARE = "name,cost_per_m\nDN-25,400\nDN-40,500\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="sizes.csv", encoding="utf-8"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return save


def test_our_own_catalogue_comes_back_unchanged(tmp_path):
    replace(synthetic_case(consumers=5), pipes=None).write(tmp_path)
    notes = []
    assert catalogue(read_pipes(tmp_path / "pipes.csv", notes=notes)) == DEFAULT_PIPES
    assert not any("--pipe-cost-per" in note for note in notes)


def test_units_come_from_the_headers(saved):
    text = "Prices\n\nDN;INNER DIAMETER (mm);Casing [cm];U-value [W/(m·K)];Costs [€/m];Maker\n25,0;28,5;9;0,13;640;A\n"
    notes = []
    pipes = read_pipes(saved(text, encoding="cp1252"), notes=notes)
    assert pipes.iloc[0, :5].tolist() == ["DN25", 0.0285, 640, 0.09, 0.13]
    assert pipes["Maker"].tolist() == ["A"]
    assert any("per metre of trench" in note for note in notes)


def test_figures_may_be_for_a_pipe_or_the_trench(saved):
    path = saved("DN,Inner diameter [m],U-value [W/mK],Costs [eur]\n25,0.03,0.2,300\n")
    pipes = read_pipes(path, cost_per="pipe", loss_per="trench")
    assert (pipes["cost_per_m"][0], pipes["heat_loss_w_per_mk"][0]) == (600, 0.1)


def test_losses_become_u_values_at_the_stated_temperatures(saved):
    path = saved(
        "DN,Diameter,T_forward [Celsius],T_return [Celsius],Cost,Loss [kW/m]\n25,30,80,40,300,0.02\n"
    )
    assert read_pipes(path).iloc[0][["inner_diameter_m", "heat_loss_w_per_mk"]].tolist() == [0.03, 0.2]
    assert read_pipes(path, loss_per="pipe", loss_at_c=(100, 80))["heat_loss_w_per_mk"][0] == 0.25


def test_heating_rows_are_chosen_and_priced_by_a_curve(saved):
    path = saved("std_type;inner_diameter_mm;sector\nPE;20;gas,water\na_STD;100;heat\na_2x;100;heat\n")
    assert read_pipes(path, costs=(500, 4000))["name"].tolist() == ["a_STD", "a_2x"]
    assert read_pipes(path, costs=(500, 4000, 1000), match="std")["cost_per_m"].tolist() == [910]


@pytest.mark.parametrize(
    "text",
    [
        "piping:\n  diameters:\n    - {dn: 25, inner: 3e-2, outer: 0.034, jacket: 0.09, cost: 700}\n",
        "piping:\n  diameter: [3e-2]\n  outer_diameter: [0.09]\n  cost: [700]\n",
    ],
)
def test_both_forms_of_topotherms_list(saved, text):
    pytest.importorskip("yaml")
    assert read_pipes(saved(text, "config.yaml")).iloc[0, 1:4].tolist() == [0.03, 700, 0.09]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (BARE, "no inner diameters.*--pipe-diameters"),
        ("DN,inner_diameter_mm\n25,28\n", "no costs.*--pipe-costs"),
        ("DN,inner_diameter_mm,cost,Loss [W/m]\n25,28,1,9\n", "--pipe-loss-at"),
        ("DN,inner_diameter_mm,cost\n25,28,1\n32,wide,1\n", "sizes.csv, row 3: inner_diameter_mm"),
        ("DN,inner_diameter_m,cost\n25,28,1\n", "sizes.csv, row 2: .*not millimetres"),
        ("DN,inner diameter,cost\n25,2,1\n", r"add \[m\] or \[mm\]"),
        ("DN,inner_diameter_mm,cost,U-value [BTU]\n25,28,1,3\n", "the unit of 'U-value"),
        ("DN,inner_diameter_mm,cost,price\n25,28,1,3\n", "keep one"),
        ("DN,inner_diameter_mm,cost\n", "no pipe is listed"),
    ],
)
def test_faults_are_named(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_pipes(saved(text))


def test_options(saved, capsys):
    parser = argparse.ArgumentParser()
    add_pipe_options(parser)
    assert pipes_from(parser.parse_args([])) is None
    with pytest.raises(InputError, match="give --pipes"):
        pipes_from(parser.parse_args(["--pipe-cost-per", "pipe"]))
    start = ["--pipes", str(saved(BARE)), "--pipe-diameters"]
    assert pipes_from(parser.parse_args([*start, "nominal"]))["inner_diameter_m"].tolist() == [0.025, 0.04]
    assert "DN number" in capsys.readouterr().err
    assert pipes_from(parser.parse_args([*start, "28.5", "43"]))["inner_diameter_m"].tolist() == [
        0.0285,
        0.043,
    ]
    with pytest.raises(InputError, match="2 values in mm"):
        pipes_from(parser.parse_args([*start, "28.5"]))


@needs_shared
@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("dhnx_Pipe_data.csv", 11, (0.025, 256.7)),
        ("dhnx_addons_Pipe_data.csv", 13, (0.0216, 600)),
        ("pandapipes_Pipe.csv", 66, (0.0217, 521.7)),
        ("topotherm_config.yaml", 17, (0.0291, 718)),
    ],
)
def test_published_catalogues(name, count, first):
    if name.endswith("yaml"):
        pytest.importorskip("yaml")
    pipes = read_pipes(SHARED / "data" / "catalogues" / name, costs=(500, 1000) if count == 66 else None)
    assert (len(pipes), tuple(pipes.iloc[0, 1:3])) == (count, first)
