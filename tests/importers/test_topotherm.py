import pandas as pd
import pytest
from support import SHARED, needs_shared

from pyomo_dhn.case import InputError, read_case
from pyomo_dhn.cli import main
from pyomo_dhn.importers.topotherm import import_topotherm

pytest.importorskip("pyarrow")
pytest.importorskip("yaml")

NODES = ["P", "C1", "C2"]
FRAMES = {
    "A_i": pd.DataFrame({"e1": [1, -1, 0], "e2": [0, -1, 1]}, NODES),
    "a_c": pd.DataFrame({"school": [0, 1, 0], "hall": [0, 0, 1]}, NODES),
    "A_P": pd.DataFrame({"works": [-1, 0, 0]}, NODES),
    "L_i": pd.DataFrame({"length": ["40.5", "120"]}, ["e2", "e1"]),
    "Q_c": pd.DataFrame({"0": [100.0, 20.0], "1": [50.0, 60.0]}),
    "flh_sinks": pd.DataFrame({"0": [1000, 1500], "1": [2000, 1500]}),
    "positions": pd.DataFrame({"kind": ["a", "b", "b"], "x_rel": [0, 120, 160], "y_rel": [0, 0, 5]}, NODES),
}
CONFIG = """\
temperatures: {ambient: -5, supply: 85, return_: 55}
piping:
  roughness: 1e-5
  max_pr_loss: 200
  diameters:
    - {dn: 50, inner: 0.0545, jacket: 0.125, cost: 880}
economics: {source_max_power: [10e2], source_price: [[80e-3, 60e-3]], pipes_lifetime: 40.}
"""


@pytest.fixture
def district(tmp_path):
    def build(config=CONFIG, **changes):
        for name, frame in (FRAMES | changes).items():
            if isinstance(frame, str):
                (tmp_path / f"{name}.parquet").write_text(frame)
            elif frame is not None:
                frame.to_parquet(tmp_path / f"{name}.parquet")
        if config:
            (tmp_path / "Config.yaml").write_text(config)
        return tmp_path

    return build


def test_matrices_become_tables(district):
    case = import_topotherm(district())
    assert case.arcs.iloc[:, :4].values.tolist() == [["e1", "P", "C1", 120], ["e2", "C2", "C1", 40.5]]
    assert case.consumers.iloc[:, :3].values.tolist() == [["school", "C1", 100], ["hall", "C2", 60]]
    assert case.producers.iloc[0, :4].tolist() == ["works", "P", 85, 1000]
    assert case.nodes.iloc[2].dropna().tolist() == ["C2", 160, 5, "b"]
    assert case.pipes.iloc[0, :4].tolist() == ["DN50", 0.0545, 880, 0.125]


def test_the_config_becomes_settings(district):
    s = import_topotherm(district()).settings
    assert (s.ambient_c, s.roughness_mm, s.max_gradient_pa_per_m, s.years) == (-5, 0.01, 200, 40)
    assert (s.fixed_return_c, s.min_dp_kpa, s.heat_per_kwh) == (55, 50, 0.07)
    assert s.full_load_hours == (200_000 + 120_000) / 160


def test_only_the_five_matrices_are_needed(district):
    case = import_topotherm(district(config=None, positions=None, flh_sinks=None), supply_c=90)
    assert (case.producers["supply_c"][0], case.settings.fixed_return_c) == (90, 55)


def test_watts_are_refused_until_named(district, capsys):
    folder = district(Q_c=FRAMES["Q_c"] * 1000)
    command = ["import", "topotherm", str(folder), "--out", str(folder / "case")]
    assert main(command) == 2
    assert "--load-unit W" in capsys.readouterr().err
    assert main([*command, "--load-unit", "w"]) == 0
    assert read_case(folder / "case").consumers["peak_kw"].tolist() == [100, 60]
    with pytest.raises(InputError, match="implausible"):
        import_topotherm(folder, load_unit="MW")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"L_i": None}, "L_i.parquet: missing"),
        ({"L_i": "1,2"}, "L_i.parquet: not a parquet file"),
        ({"L_i": pd.DataFrame({"m": [1.0]})}, "has 1 rows, but there are 2 edges"),
        ({"L_i": pd.DataFrame({"m": ["5", "far"]})}, "L_i.parquet, row 'e2', column 'm'"),
        ({"A_i": FRAMES["A_i"].abs()}, "A_i.parquet, column 'e1'"),
        ({"a_c": FRAMES["a_c"] * 0}, "a_c.parquet, column 'school'"),
        ({"Q_c": -FRAMES["Q_c"]}, "Q_c.parquet, row 'school'"),
        ({"config": "water: [1\n"}, "Config.yaml, line 2: not valid YAML"),
        ({"config": "water: {density: heavy}"}, "water.density must be a number"),
        ({"config": "economics: {pipes_c_irr: 8}"}, "economics.pipes_c_irr"),
        ({"config": "temperatures: {supply: 50, return: 60}"}, "must be above the return"),
    ],
)
def test_faults_are_named(district, change, message):
    with pytest.raises(InputError, match=message):
        import_topotherm(district(**change))


@needs_shared
@pytest.mark.parametrize(
    ("name", "counts", "kw"), [("one-producer", (959, 1, 1973), 13_688), ("two-producers", (16, 2, 74), 240)]
)
def test_the_published_examples(name, counts, kw):
    case = import_topotherm(SHARED / "data" / "topotherm-959" / name, load_unit="W")
    assert (len(case.consumers), len(case.producers), len(case.arcs)) == counts
    assert case.consumers["peak_kw"].sum() == pytest.approx(kw, abs=0.5)
