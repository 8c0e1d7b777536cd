import numpy as np
import pytest
from outside import audit
from support import SHARED, needs_shared

from pyomo_dhn.case import InputError, read_case
from pyomo_dhn.cli import main
from pyomo_dhn.importers.dhnx import import_dhnx

FILES = {
    "twn_data/Consumers.CSV": "id,lat,lon,P_heat_max,street\n007,30,40,15,Elm\n1,10,40,25,Oak\n",
    "twn_data/forks.csv": "id,lat,lon,kind\n0,20,20,shaft\n",
    "twn_data/producers.csv": "id,lat,lon,active\n0,30,0,1\n",
    "twn_data/pipes.csv": "id,from_node,to_node,length,existing,hp_type\n"
    "0,producers-0,forks-0,25,1,DN-32\n2,forks-0,consumers-007,30,0,\n3,forks-0,consumers-1,35,0,\n",
}
SIZES = "label_3,active,l_factor,l_factor_fix,cap_max,capex_pipes,fix_costs\n"


@pytest.fixture
def town(tmp_path):
    def build(**changes):
        paths = {
            "consumers": "twn_data/Consumers.CSV",
            "series": "twn_data/sequences/consumers-heat_flow.csv",
            "sizes": "invest_data/network/pipes.csv",
        }
        for name, text in (
            FILES | {paths.get(k, f"twn_data/{k}.csv"): v for k, v in changes.items()}
        ).items():
            path = tmp_path / "town" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        return tmp_path / "town"

    return build


@pytest.mark.parametrize("part", ["", "twn_data"])
def test_ids_attributes_and_catalogue_are_kept(town, part):
    case = import_dhnx(town(sizes=SIZES + "DN-32,1,0,0.011,50,2,400\nDN-40,0,0,0.02,90,0,500\n") / part)
    assert case.settings.name == "town"
    assert case.consumers[["id", "node", "peak_kw", "street"]].values.tolist() == [
        ["007", "consumers-007", 15, "Elm"],
        ["1", "consumers-1", 25, "Oak"],
    ]
    assert case.nodes.set_index("id").loc["consumers-007", ["x", "y"]].tolist() == [40, 30]
    assert case.nodes["kind"][1] == "shaft"
    assert case.arcs.loc[0, ["length_m", "existing", "existing_pipe"]].tolist() == [25, "1", "DN-32"]
    assert case.pipes[["inner_diameter_m", "cost_per_m", "heat_loss_w_per_mk"]].values.tolist() == [
        [0.032, 500, 0.1]
    ]


def test_pipe_types_without_sizes_give_way_to_the_built_in_catalogue(town):
    case = import_dhnx(town(sizes=SIZES + "pipe-typ-A,1,0,0.011,5000,2,400\n"))
    assert case.pipes["name"][0] == "DN20"
    assert any("not used" in note for note in case.notes)


def test_a_series_gives_the_peak(town):
    case = import_dhnx(town(series="timestep,007\n0,4\n1,18.5\n"))
    assert case.consumers["peak_kw"].tolist() == [18.5, 25]
    assert any("overrides" in note for note in case.notes)
    case = import_dhnx(
        town(consumers="id\n007\n1\n", series=",1,007\n0,9000,4000\n1,2000,5000\n"), load_unit="W"
    )
    assert case.consumers["peak_kw"].tolist() == [5, 9]


def test_a_series_becomes_periods(town):
    folder = town(series="timestep,007,1\n0,4,10\n1,18,20\n2,4,10\n")
    case = import_dhnx(folder)
    assert case.periods.set_index("id")["hours"].to_dict() == {"peak": 0, "period1": 2920, "period2": 5840}
    assert case.consumer_periods["load_kw"].tolist() == pytest.approx([18, 20, 4, 10])
    assert import_dhnx(folder, periods=0).periods is None


def test_whole_ids_saved_with_a_point_still_match(town):
    assert import_dhnx(town(forks="id\n0.0\n")).nodes["id"][1] == "forks-0"


def test_active_is_honoured(town):
    pipes = (
        "id,from_node,to_node,length,active\n0,producers-0,consumers-007,25,1\n1,forks-0,consumers-1,9,0\n"
    )
    consumers = "id,P_heat_max,active\n007,15,1\n1,25,0\n"
    case = import_dhnx(
        town(pipes=pipes, consumers=consumers, producers="id,active,temp_inlet\n0,1,363.15\n1,0,\n")
    )
    assert case.arcs["id"].tolist() == ["0"]
    assert case.consumers["peak_kw"].tolist() == [15, 0]
    assert case.producers[["id", "supply_c"]].values.tolist() == [["0", 90]]


def test_degrees_become_true_metres(town):
    folder = town(
        producers="id,lat,lon\n0,60,10\n",
        forks="id,lat,lon\n0,60.001,10\n",
        consumers="id,lat,lon,P_heat_max\n0,60.001,10.002,15\n",
        pipes="id,from_node,to_node\n0,producers-0,forks-0\n1,forks-0,consumers-0\n",
    )
    case = import_dhnx(folder)
    # At 60° north a degree is 111,412 m of meridian and 55,800 m of parallel.
    assert case.arcs["length_m"].tolist() == pytest.approx([111.412, 111.597], abs=0.01)
    back = pytest.importorskip("pyproj").Transformer.from_crs(case.settings.crs, 4326, always_xy=True)
    assert np.allclose(back.transform(case.nodes["x"][0], case.nodes["y"][0]), (10, 60), rtol=0, atol=1e-7)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"consumers": "id,P_heat_max\n007,15000\n1,25000\n"}, "implausible.*--load-unit W"),
        (
            {"consumers": "id,P_heat_max\n007,15\n1,\n"},
            "Consumers.CSV, row 3: consumer '1' needs a P_heat_max",
        ),
        ({"forks": "id\n0\n0\n"}, "forks.csv, row 3: id '0' is already used in row 2"),
        ({"forks": "id,lat\n0,5\n"}, "forks.csv, row 2: give both lat and lon"),
        ({"forks": "id\n5\n"}, "pipes.csv, row 2: to_node 'forks-0' is not in"),
        ({"pipes": "id,from_node\n0,forks-0\n"}, "column 'to_node' is missing"),
        ({"producers": "id,active\n0,0\n"}, "no active producer"),
        ({"producers": "id,active\n0,maybe\n"}, "producers.csv, row 2: active must be 1 or 0"),
        ({"series": "timestep,007,9\n0,4,4\n"}, "no consumer has the id '9'"),
        ({"series": "timestep,007\n0,4\n1,-2\n"}, "heat_flow.csv, row 3"),
        ({"sizes": SIZES + "DN-32,1,0,0,50,0,dear\n"}, "invest_data/network/pipes.csv, row 2"),
    ],
)
def test_faults_are_named(town, change, message):
    with pytest.raises(InputError, match=message):
        import_dhnx(town(**change))


def test_the_command_records_its_assumptions_and_overwrites_nothing(town, tmp_path, capsys):
    folder, out = town(), tmp_path / "case"
    assert main(["import", "dhnx", str(folder), "--out", str(out), "--supply-c", "55"]) == 0
    assert "return their water at 30 °C" in capsys.readouterr().err
    assert "# - Consumers return their water at 30 °C" in (out / "case.toml").read_text(encoding="utf-8")
    assert read_case(out).producers["supply_c"].tolist() == [55]
    assert main(["import", "dhnx", str(folder), "--out", str(folder / "twn_data")]) == 2
    assert (folder / "twn_data/pipes.csv").read_text() == FILES["twn_data/pipes.csv"]


@needs_shared
def test_the_published_example_designs(tmp_path):
    case, result = str(tmp_path / "case"), str(tmp_path / "result")
    assert main(["import", "dhnx", str(SHARED / "data" / "dhnx-tiny"), "--out", case]) == 0
    assert read_case(case).consumers["peak_kw"].sum() == 201
    assert main(["design", case, "--out", result]) == 0
    assert audit.judge(case, result) == []
