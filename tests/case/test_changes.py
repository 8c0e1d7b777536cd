"""changes.csv, as it is read and written."""

from dataclasses import replace

import pandas as pd
import pytest
from support import make_case

import pyomo_dhn as dhn


def town():
    """a0 and a1 are Mill Lane, and a2 closes the ring. a3 is a service that bears the lane's name."""
    arcs = [("P", "A", 100), ("A", "B", 100), ("P", "B", 300), ("B", "H", 10)]
    case = make_case(arcs, {"A": 50, "H": 80}, {"P": 80})
    names = ["Mill Lane", "Mill Lane; Ford", "Ring", "Mill Lane"]
    return replace(case, arcs=case.arcs.assign(name=names, kind=[None, None, None, "service"]))


def with_file(folder, text):
    town().write(folder)
    (folder / "changes.csv").write_text(text, encoding="utf-8")
    return dhn.read_case(folder)


def changed(case, *rows):
    return replace(case, changes=pd.DataFrame(rows, columns=["table", "id", "column", "value"]))


def cells(frame, column):
    return [None if pd.isna(cell) else cell for cell in frame[column]]


def test_one_row_forbids_a_whole_street_and_a_single_arc_wins_over_it():
    street = ("streets", "Mill Lane", "laying", "forbidden")
    assert cells(changed(town(), street).arcs, "laying") == ["forbidden", "forbidden", None, None]
    case = changed(town(), ("arcs", "a0", "laying", "required"), street)
    assert cells(case.arcs, "laying") == ["required", "forbidden", None, None]


def test_the_later_of_two_rows_that_contradict_wins():
    size, forbidden = ("arcs", "a2", "new_pipe", "M"), ("arcs", "a2", "laying", "forbidden")
    arc = changed(town(), forbidden, size).arcs.iloc[2]
    assert arc["new_pipe"] == "M" and pd.isna(arc["laying"])
    arc = changed(town(), size, forbidden).arcs.iloc[2]
    assert arc["laying"] == "forbidden" and pd.isna(arc["new_pipe"])


def test_a_spreadsheets_spelling_is_understood(tmp_path):
    case = with_file(
        tmp_path, "Table;ID;Column;Value\nConsumer;cA;Peak_kW;62,5\nconsumers.csv;cH;dropped;WAHR\n"
    )
    assert cells(case.consumers, "peak_kw") == [62.5, 80] and cells(case.consumers, "dropped") == [None, True]


def test_changes_can_be_taken_back_and_are_not_written_into_the_tables(tmp_path):
    case = changed(town(), ("consumers", "cA", "peak_kw", 70), ("arcs", "a2", "length_m", 250))
    assert cells(replace(case, changes=None).consumers, "peak_kw") == [50, 80]
    assert cells(replace(case, changes=case.changes[1:]).arcs, "length_m")[2] == 250
    case.write(tmp_path)
    assert cells(dhn.read_case(tmp_path).consumers, "peak_kw") == [70, 80]
    (tmp_path / "changes.csv").unlink()
    assert cells(dhn.read_case(tmp_path).consumers, "peak_kw") == [50, 80]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("arks,a0,laying,required", "row 3: no table 'arks' can be changed; did you mean 'arcs'"),
        ("arcs,a9,laying,required", "row 3: there is no row of arcs with the id 'a9'"),
        ("streets,Mill,laying,required", "row 3: there is no street with the name or id 'Mill'"),
        ("streets,mill lane,laying,required", "did you mean 'Mill Lane'"),
        ("arcs,a0,new_pipe,x l", "did you mean 'XL'"),
        ("arcs,a0,id,b0", "row 3: no column 'id' can be changed"),
        ("arcs,a0,laying,never", "row 3: laying must be 'required' or 'forbidden', not 'never'"),
        ("arcs,a0,new_pipe,DN7", "row 3: the catalogue has no pipe 'DN7'"),
        ("consumers,cA,peak_kw,-3", "row 3: peak_kw"),
        ("consumers,cA,peak_kw,", "row 3: peak_kw is empty"),
        ("consumers,cA,node,Z", "row 3: node 'Z' is not in nodes.csv"),
        ("pumps,b1,max_lift_kpa,50", "row 3: the case has no pumps"),
        (",a0,laying,required", "row 3: table is empty"),
        ("consumers,cA,optional,true", "after changes.csv, consumers, row cA: an optional consumer needs"),
    ],
)
def test_a_faulty_row_is_named(row, message, tmp_path):
    with pytest.raises(dhn.InputError) as error:
        with_file(tmp_path, f"table,id,column,value\narcs,a2,laying,required\n{row}\n")
    assert (
        len(error.value.problems) == 1 and message in str(error.value) and "changes.csv" in str(error.value)
    )


def test_stranded_buildings_are_named_unless_they_are_dropped():
    street = ("streets", "Mill Lane", "laying", "forbidden")
    assert (
        "cuts 1 of the buildings off from every plant, with 50.0 kW: cA."
        in changed(town(), street).warnings[0]
    )
    warnings = changed(town(), street, ("consumers", "cA", "dropped", True)).warnings
    assert not [warning for warning in warnings if "cuts" in warning]


def test_an_accent_that_is_stored_apart_names_the_same_street():
    case = replace(town(), arcs=town().arcs.assign(name=["Mühlweg", None, None, None]))
    assert changed(case, ("streets", "Mu\u0308hlweg", "laying", "required")).arcs["laying"][0] == "required"


def test_a_change_that_reaches_into_another_street_is_warned_of():
    assert (
        "also applies to a stretch of Mill Lane"
        in changed(town(), ("streets", "Ford", "cost_factor", 2)).warnings[0]
    )
    assert not changed(town(), ("streets", "Ring", "cost_factor", 2)).warnings
