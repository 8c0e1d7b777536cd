import random
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from pyomo_dhn.case import DEFAULT_PIPES, Case, InputError, Pipe, catalogue, read_case
from pyomo_dhn.case.columns import check_table
from pyomo_dhn.case.schema import Column, Schema

TABLES = ("nodes", "arcs", "consumers", "producers", "pipes")
ARCS = "id,from_node,to_node,length_m\n"
CONSUMERS = "id,node,peak_kw,design_return_c\n"
PIPES = "name,inner_diameter_m,cost_per_m,casing_diameter_m\n"


def assert_same(one, other):
    assert one.settings == other.settings
    for name in TABLES:
        pd.testing.assert_frame_equal(getattr(one, name), getattr(other, name), check_exact=True)


def test_reads_and_normalises(case_folder):
    folder = case_folder()
    case = read_case(folder)
    assert case.nodes["id"].tolist() == ["007", "NA", "Mühle"]
    assert case.arcs["length_m"].tolist() == [50.0, 120.5]
    assert case.arcs["cost_factor"].tolist() == [1.0, 1.0]
    assert case.arcs["postcode"].tolist() == ["01234", None]
    assert case.consumers["design_supply_c"].fillna(-1).tolist() == [65.0, -1]
    assert case.producers["max_kw"].isna().all()
    assert (case.settings.ambient_c, case.source, case.notes) == (5.0, folder.resolve(), ())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"nodes": None}, "nodes.csv: missing from"),
        ({"nodes": ""}, "nodes.csv: the file is empty"),
        ({"nodes": bytes(range(256))}, "nodes.csv, line 1: holds binary data"),
        ({"nodes": "id\nMühle\n".encode() + b"\xe9"}, "nodes.csv, line 3: not valid UTF-8"),
        ({"consumers": (CONSUMERS + "c,Mühle,5,\n").encode("mac_roman")}, "read as Windows-1252"),
        ({"nodes": b"PK\x03\x04junk"}, "nodes.csv: not a readable Excel workbook"),
        (
            {"nodes": "id\n007\nNA\nMühle\n"},
            "arcs.csv, row 2: length_m is empty, and nodes '007' and 'NA' do",
        ),
        ({"nodes": "id,x,y\n007,1,1\nNA,1,1\nMühle,,\n"}, "are at the same place"),
        ({"nodes": "id,x,y\n007,a,1\nNA,1,1\nMühle,,\n"}, "nodes.csv, row 2: x 'a' is not a number"),
        ({"nodes": "id,x,y\n007,0,\nNA,1,1\nMühle,,\n"}, "nodes.csv, row 2: give both x and y"),
        ({"arcs": ARCS + "a,007,NA,1\n\na,007,NA,1\n"}, "arcs.csv, row 4: id 'a' is already used in row 2"),
        ({"arcs": ARCS + "a,7,NA,1\n"}, "row 2: from_node '7' is not in nodes.csv; did you mean '007'?"),
        ({"arcs": ARCS + "a,NA,NA,\n"}, "row 2: the arc starts and ends at node 'NA'"),
        ({"arcs": ARCS + "a,007,NA,0\n"}, "row 2: length_m must be above 0, not 0"),
        ({"arcs": ARCS + "a,007,NA,NaN\n"}, "row 2: length_m 'NaN' is not a finite number"),
        ({"arcs": ARCS + "a,007,NA,1e999\n"}, "row 2: length_m '1e999' is not a finite number"),
        ({"arcs": ARCS + "a,007,NA,1,5\n"}, "row 2: 5 cells, but the header has 4"),
        ({"arcs": ARCS + "a,007\n"}, "row 2: only 2 of the header's 4 cells"),
        ({"arcs": ARCS + 'a,"007,NA,1\nb,007,NA,1\n'}, "row 2: a quotation mark is opened but never closed"),
        ({"arcs": "id,from,to_node\na,007,NA\n"}, "row 1: column 'from_node' is missing; is it 'from'?"),
        ({"arcs": "id,from_node,to_node,ID\na,007,NA,b\n"}, "row 1: column 'id' appears 2 times"),
        ({"arcs": ARCS + "a,007,NA,1\n" * 200_001}, "arcs.csv: more than the limit of 200,000 rows"),
        ({"consumers": CONSUMERS + "c,NA,0,\n"}, "consumers.csv: no consumer has a peak_kw above 0"),
        ({"consumers": CONSUMERS + "c,NA,,\n"}, "row 2: peak_kw is empty"),
        ({"consumers": CONSUMERS + "c,NA,5,20\n"}, "design_return_c (20) must be above room_c (20)"),
        ({"consumers": CONSUMERS + "c,NA,5,60\n"}, "design_supply_c (55) must be above design_return_c (60)"),
        ({"producers": "id,node,supply_c\n"}, "producers.csv: no producers are listed"),
        ({"producers": "id,node,supply_c\np,NA,353\n"}, "(degrees Celsius), not 353"),
        ({"pipes": PIPES + "p,0.1,900,0.1\n"}, "casing_diameter_m (0.1) must be above inner_diameter_m"),
        ({"pipes": PIPES + "p,1.2,900,\n"}, "too large to be buried at depth_m = 1"),
        ({"case": "[ground]\ndepth_m = 1,5\n"}, "case.toml, line 2: 'depth_m = 1,5' is not valid TOML"),
        ({"case": "[ground]\ndepth_m = nan\n"}, "case.toml, line 2: depth_m must be a finite number"),
        ({"case": "[water]\nambient = 1\n"}, "unknown key 'ambient'; did you mean 'ambient_c' in [ground]?"),
        ({"pipes": PIPES + "a,0.1,9,\nb,0.2,10,\nTotal,0.3,19,\n"}, "row 4: this row sums the ones above"),
        ({"case": "[water]\nyears = 1\n"}, "line 2: years belongs in [costs]"),
        ({"case": "[cost]\nyears = 1\n"}, "line 1: unknown section [cost]; did you mean [costs]?"),
    ],
)
def test_one_slip_gives_one_message(case_folder, changes, message):
    with pytest.raises(InputError) as caught:
        read_case(case_folder(**changes))
    [problem] = caught.value.problems
    assert message in problem


def test_reports_all_files_at_once_and_caps_the_list(case_folder):
    arcs = ARCS + "".join(f"a{i},007,NA,-1\n" for i in range(30))
    with pytest.raises(InputError) as caught:
        read_case(case_folder(arcs=arcs, producers=None, case="yeers = 1"))
    assert len(caught.value.problems) == 32
    assert str(caught.value).endswith("... and 12 more")


def test_wrong_kinds_of_path(case_folder, tmp_path):
    folder = case_folder(pipes=None)
    for path, message in (
        (tmp_path / "x", "no such"),
        (folder / "arcs.csv", "is a file"),
        (tmp_path, "not a case"),
    ):
        with pytest.raises(InputError, match=message):
            read_case(path)
    (folder / "pipes.csv").mkdir()
    with pytest.raises(InputError, match="this is a folder"):
        read_case(folder)


def test_references_match_across_unicode_forms(case_folder):
    case = read_case(case_folder(consumers=CONSUMERS + "c,Mu\u0308hle,5,\n"))
    assert case.consumers["node"][0] == "Mühle"


def test_settings_as_pasted_and_saved_on_windows(case_folder):
    text = '[Pipes]\r\nFriction\xa0=\xa0"cheng"\r\n'
    assert read_case(case_folder(case=text.encode("utf-16"))).settings.friction == "cheng"


def test_file_names(case_folder):
    folder = case_folder()
    before = read_case(folder)
    (folder / "pipes.csv").rename(folder / "Pipes .CSV")
    assert_same(read_case(folder), before)
    (folder / "Pipes .CSV").rename(folder / "pipes.xls")
    with pytest.raises(InputError, match="save it as pipes.csv or pipes.xlsx"):
        read_case(folder)


def test_damaged_files_raise_nothing_but_input_errors(case_folder):
    folder, chance = case_folder(), random.Random(0)
    for path in sorted(folder.iterdir()) * 15:
        clean = path.read_bytes()
        at = chance.randrange(len(clean))
        path.write_bytes(clean[:at] + bytes(chance.choices(b'",;\n\r\t\xff.-=[e9 ', k=2)) + clean[at + 3 :])
        try:
            read_case(folder)
        except InputError as error:
            assert ".csv" in str(error) or ".toml" in str(error)
        path.write_bytes(clean)


def test_a_misspelt_optional_column_is_noted_once(case_folder):
    case = read_case(case_folder(arcs="id,from_node,to_node,lenght_m\na,007,NA,70\n"))
    assert case.notes == ("arcs.csv: column 'lenght_m' is not used. Did you mean 'length_m'?",)


def test_built_in_catalogue_is_noted_until_replaced(case_folder):
    case = read_case(case_folder(pipes=None))
    assert catalogue(case.pipes) == DEFAULT_PIPES
    assert "built-in catalogue" in replace(case, settings=case.settings.changed(years=5)).notes[0]
    assert replace(case, pipes=[Pipe("only", 0.1, 900)]).notes == ()


def test_catalogue_sorts_and_validates():
    pipes = [Pipe("b", 0.1, 9), Pipe("a", 0.1, 8, 0.2), Pipe("c", 0.05, 7)]
    assert catalogue(pipes) == (pipes[2], pipes[0], pipes[1])
    with pytest.raises(InputError, match="name 'b' is already used"):
        catalogue([*pipes, pipes[0]])


def test_from_data_frames():
    arcs = pd.DataFrame({"ID": [5], "from_node": [1.0], "to_node": [2], "length_m": ["12.5"], "year": [1990]})
    case = Case(
        pd.DataFrame(index=pd.Index([1, 2], name="id")),
        arcs.set_axis([9]),
        pd.DataFrame({"id": ["c"], "node": [2], "peak_kw": [5]}),
        pd.DataFrame({"id": ["p"], "node": ["1"], "supply_c": [70], "max_kw": [None]}),
    )
    assert case.arcs.loc[0].dropna().tolist() == ["5", "1", "2", 12.5, 1.0, 1990]
    assert case.consumers["peak_kw"].dtype == float
    with pytest.raises(InputError, match="arcs, row 0: length_m inf is not a finite number"):
        replace(case, arcs=arcs.assign(length_m=float("inf")))


def test_booleans_and_choices_in_a_schema():
    columns = (Column("built", "boolean", default=False), Column("soil", "choice", choices=("clay", "rock")))
    frame = pd.DataFrame({"built": ["Yes", None, True], "soil": ["Rock", None, "sand"]})
    checked = check_table(frame, Schema("extras", columns, key=None), {})
    assert checked.frame.to_dict("list") == {"built": [True, False, True], "soil": ["rock", None, None]}
    assert checked.problems == ["extras, row 2: soil must be 'clay' or 'rock', not 'sand'"]


def test_write_round_trips_and_never_overwrites(case_folder, tmp_path):
    case = read_case(case_folder())
    case = replace(
        case,
        consumers=case.consumers.assign(id=["=1+1", "'@x"], peak_kw=[1.234, 0.1 + 0.2]),
        settings=case.settings.changed(name='a "b" \\ ü', max_head_kpa=600),
    )
    case.write(tmp_path / "copy")
    assert_same(read_case(tmp_path / "copy"), case)
    lines = (tmp_path / "copy/consumers.csv").read_text("utf-8").splitlines()
    assert lines[:2] == ["id,node,peak_kw,design_supply_c", "'=1+1,Mühle,1.234,65.0"]
    assert "pump_efficiency = 0.7" in (tmp_path / "copy/case.toml").read_text("utf-8")
    with pytest.raises(InputError, match="already holds arcs.csv"):
        case.write(tmp_path / "copy")


def test_benchmark_case():
    folder = Path(__file__).parents[3] / "shared/cases/town-959"
    if not folder.is_dir():
        pytest.skip("the benchmark cases are not beside the checkout")
    case = read_case(folder)
    assert (len(case.consumers), len(case.arcs)) == (959, 1973)
