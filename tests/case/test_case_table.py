import openpyxl
import pytest

from pyomo_dhn.case import MAX_FILE_BYTES, InputError, parse_number, read_table

CLEAN = "id,peak_kw\nSüd,1234.5\n007,2.125\n"


def read(tmp_path, content):
    path = tmp_path / "t.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(path, expected=["id", "peak_kw"])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r"),
        "id;peak_kw\r\nSüd;1.234,5\r\n007;2,125\r\n",
        "id\tpeak_kw\nSüd\t1\xa0234,5\n007\t2,125\n",
        "sep=;\nid;peak_kw\nSüd;1'234.5\n007;2.125\n",
        'id,peak_kw\nSüd,"1,234.5"\n007,2.125\n',
        'id,peak_kw\nSüd,"1234,5"\n007,"2,125"\n',
        'Loads; by id, 2024\n\n ID , Peak kW ,,\n "Süd" , 1234.5 ,,\n,,,\n007,2.125,,\n\n',
    ],
)
def test_forms_of_one_table(tmp_path, content):
    table = read(tmp_path, content)
    assert list(table.columns) == ["id", "peak_kw"]
    assert table.columns["id"] == ["Süd", "007"]
    assert table.numbers("peak_kw")["peak_kw"].tolist() == [1234.5, 2.125]


def test_lines_are_the_ones_a_user_sees(tmp_path):
    table = read(tmp_path, 'sep=,\nTitle\nid,peak_kw\n"two\nlines",1\n\nb,2\n')
    assert (table.header_line, table.lines) == (3, [4, 7])


def test_a_guessed_code_page_is_noted(tmp_path):
    assert "line 2 should not read 'Süd,1234.5'" in read(tmp_path, CLEAN.encode("cp1252")).notes[0]


@pytest.mark.parametrize(
    "content",
    ["id;peak_kw\na;1.234\n", "id\tpeak_kw\na\t1,234\n", 'id,peak_kw\na,"1,234"\n']
    + ["id;peak_kw\na;1.234\nb;1,5\nc;2.5\n", 'id,peak_kw\na,"1,234"\nb,1.234\nc,"1,5"\nd,2.5\n'],
)
def test_unsettled_separator_is_refused(tmp_path, content):
    with pytest.raises(InputError, match=r"t.csv, row 2: peak_kw '1.234' is ambiguous"):
        read(tmp_path, content).numbers("peak_kw")


@pytest.mark.parametrize(
    ("text", "decimal", "number"),
    [("1.234", ",", 1234), ("1.234", ".", 1.234), ("0,125", None, 0.125), ("1.234.567", None, 1234567)]
    + [("\u22121,5E-3", None, -0.0015), (".5", None, 0.5)],
)
def test_parse_number(text, decimal, number):
    assert parse_number(text, decimal) == number


@pytest.mark.parametrize("text", ["", "-", "1_000", "1.2.3", "12 5", "1,23,4", "inf", "5 kW", "01.02.2024"])
def test_not_a_number(text):
    with pytest.raises(ValueError, match="is not a"):
        parse_number(text)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in ["Loads"], [], ["ID", "peak_kw", "remark"], [7, 1.234], ["b", "2,5", "x"]:
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "t.xlsx")
    table = read_table(tmp_path / "t.xlsx", ["id", "peak_kw"])
    assert (table.columns["id"], table.lines) == (["007", "b"], [4, 5])
    assert table.numbers("peak_kw")["peak_kw"].tolist() == [1.234, 2.5]

    sheet["B5"] = "=2*B4"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="row 5: the formula in column 2"):
        read_table(tmp_path / "t.xlsx", ["id", "peak_kw"])


def test_oversized_file(tmp_path):
    with open(tmp_path / "t.csv", "wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100 MB"):
        read_table(tmp_path / "t.csv")
