import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files import read as files
from dtrlib.workbench.data.files.read import read_table


@pytest.fixture
def read(tmp_path):
    def read(content, name="table.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


def column(*cells, separator=";", beside="1"):
    return f"x{separator}other\n" + "".join(f"{cell}{separator}{beside}\n" for cell in cells)


def values(series):
    return [None if pd.isna(value) else value for value in series]


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("id,ph\n1,7.1\n2,7.2", [2, 3]),
        ("id,ph\r1,7.1\r\n2,7.2\r\n\r\n\x1a", [2, 3]),
        ("id,ph\n\n1,7.1\n  \n,\n2,7.2\n,\n", [3, 6]),
        ("id,ph\n1,7.1\n,\n2,7.2\n", [2, 4]),
        ("sep=;\nid;ph\n1;7,1\n2;7,2\n", [3, 4]),
        ("Export of 1 May, ward 3, all beds\n\nid;ph\n1;7,1\n2;7,2\n", [4, 5]),
        ("Export,\n,\nid,ph\n1,7.1\n2,7.2\n", [4, 5]),
        (' id , "ph" \n 1 , "7.1" \n2,\t7.2\n', [2, 3]),
        ("id|ph|\n1|7.1|\n2|7.2|\n", [2, 3]),
        ("id\tph\n1\t7.1\t\n2\t7.2\t\n", [2, 3]),
        ("id,ph,\n1,7.1\n2,7.2\n", [2, 3]),
        ('"","id","ph"\n"1",1,7.1\n"2",2,72e-1\n', [2, 3]),
    ],
)
def test_layouts_give_the_same_table_and_true_line_numbers(read, text, rows):
    table = read(text)
    assert table.to_dict("list") == {"id": [1, 2], "ph": [7.1, 7.2]}
    assert (table.index.name, list(table.index), table.attrs["source"]) == ("row", rows, "table.csv")


def test_a_value_over_several_lines_keeps_later_line_numbers_true(read):
    table = read('id,note\n1,"one\ntwo, ""three"""\n2,x\n')
    assert table["note"].to_dict() == {2: 'one two, "three"', 4: "x"}
    assert "several lines" in table.attrs["notes"][0]


def test_a_header_may_hold_a_number(read):
    assert list(read("id,day,2020\n1,0,5\n").columns) == ["id", "day", "2020"]


def test_a_clean_file_has_no_notes_and_others_say_what_was_assumed(read):
    assert read("id,unit\n1,é\n").attrs["notes"] == ()
    table = read("Title\nid;unit;ph\n1;Réa;7,1\n".encode("cp1252"))
    assert table["unit"].tolist() == ["Réa"]
    assert [word in " ".join(table.attrs["notes"]) for word in ("title", "1252", "decimal comma")] == [True] * 3


def test_other_code_pages_are_named_and_never_guessed(read):
    content = "id,unit\n1,Хирургия\n".encode("cp1251")
    with pytest.raises(InputError, match=r"line 2.*data\.encoding"):
        read(content)
    assert read(content, encoding="cp1251")["unit"].tolist() == ["Хирургия"]
    with pytest.raises(InputError, match="no text encoding called 'russian'"):
        read(content, encoding="russian")


def test_accents_have_one_spelling(read):
    assert read(column("R\u00e9a", "Re\u0301a", "R\u00e9a\0"))["x"].nunique() == 1


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        (column("7,125", "7,1"), {}, [7.125, 7.1]),
        (column("7,125", beside="4,5"), {}, [7.125]),
        (column("7.125", beside="4.5"), {}, [7.125]),
        (column("7.125", separator=","), {}, [7.125]),
        (column("0,125"), {}, [0.125]),
        (column("1.234", "2.345,5"), {}, [1234, 2345.5]),
        (column("1,234", "1,234,567"), {}, [1234, 1234567]),
        (column("1\N{NO-BREAK SPACE}234,5", "1'234.5"), {}, [1234.5, 1234.5]),
        (column("7,1", "7.2", "−0,5", "+3"), {}, [7.1, 7.2, -0.5, 3]),
        (column("1,234"), {"decimal": ","}, [1.234]),
        (column("1,234"), {"decimal": "."}, [1234]),
        (column("7,1", "<7,0", "NA"), {}, ["7.1", "<7,0", None]),
        (column("7.12345", "NA", "7.125"), {}, [7.12345, None, 7.125]),
        (column("7.12345", "high"), {}, ["7.12345", "high"]),
        (column("1", "0x1F", "10²", "inf"), {}, ["1", "0x1F", "10²", "inf"]),
    ],
)
def test_numbers(read, text, options, expected):
    assert values(read(text, **options)["x"]) == expected


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (column("1,234"), {}),
        (column("1.234"), {}),
        (column('"1,234"', separator=","), {}),
        (column("7.125", "7,1"), {}),
        (column("7.125", beside="4,5"), {}),
        (column("7.125", separator=",", beside='"1,2"'), {}),
        (column("7.125", "7,1", "7.2"), {"decimal": ","}),
        (column("7.125", "7.2"), {"decimal": ","}),
    ],
)
def test_a_number_with_two_readings_is_refused(read, text, options):
    with pytest.raises(InputError, match=r"table.csv, column 'x', row 2: .* decimal mark or a separator"):
        read(text, **options)


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    st.lists(st.floats(-1e7, 1e7), min_size=1, max_size=4),
    st.integers(0, 4),
    st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ",")]),
)
def test_numbers_are_read_as_written_or_refused(tmp_path_factory, numbers, decimals, marks):
    thousands, decimal = marks
    cells = [f"{number:,.{decimals}f}".translate({ord(","): thousands, ord("."): decimal}) for number in numbers]
    path = tmp_path_factory.mktemp("numbers") / "table.csv"
    path.write_text(column(*cells))
    expected = [round(number, decimals) for number in numbers]
    assert read_table(path, decimal=decimal)["x"].tolist() == expected
    try:
        unaided = read_table(path)["x"].tolist()
    except InputError:
        return
    assert unaided == expected


@pytest.mark.parametrize(
    "word", ["", "NA", "N/A", "n/a", "NaN", ".", "NULL", "#N/A", "None", "missing", "-", "?", ".a"]
)
def test_spellings_of_missing_among_numbers(read, word):
    np.testing.assert_array_equal(read(column("7.1", word))["x"], [7.1, np.nan])


def test_none_is_a_level_among_words_and_in_a_categorical_column(read):
    assert values(read(column("None", "Mask", "NA", "Na"))["x"]) == ["None", "Mask", None, "Na"]
    assert values(read(column("None", "1", "2"), categorical=["X"])["x"]) == ["None", "1", "2"]
    assert "read as missing: 1" in read(column("None", "1", "2")).attrs["notes"][0]


@pytest.mark.parametrize(
    "ids",
    [
        ["007", "07", "7"],
        ["12345678901234567890", "12345678901234567891"],
        ["1.1000", "1.10000"],
        ["1e5", "100000", "1E5"],
        ["1,234", "1.234", "None"],
    ],
)
def test_ids_are_kept_exactly(read, ids):
    assert read(column(*ids), id="X")["x"].tolist() == ids


def test_long_ids_never_pass_through_a_float(read):
    ids = [2**53, 2**53 + 1]
    assert read(column(*ids), id="x")["x"].tolist() == ids
    assert values(read(column(*ids, ""), id="x")["x"]) == [*map(str, ids), None]
    assert read(column(*ids))["x"].nunique() == 2


def test_ids_that_a_spreadsheet_rounded_are_refused(read):
    with pytest.raises(InputError, match=r"row 3: the id 1.23457E\+19 .* Export the ids as text"):
        read(column("5", "1.23457E+19"), id="x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("id,ph\n", "a header and no rows"),
        ("id,ph\n,\n", "a header and no rows"),
        ("1,0,7.1\n1,1,7.2\n", "row 1: this is not a header"),
        ("id ph\n1 7.1\n", "one column only"),
        ("id,ph, ph\n1,7,7\n", "two columns called 'ph'; the second is column 3"),
        ("id,ph,k\n1,7,4\n2,7,1,4\n3,7,4\n", "row 3: 3 values are expected, but this row has 4"),
        ("id,ph,k\n1,7,4\n2,7,4\n3,7", "row 4: 3 values are expected, but this row has 2"),
        ("id,ph\n1,1,7.1\n2,2,7.2\n", "row 2: 2 values are expected, but this row has 3"),
        ('id,note\n1,a\n2,"open\n3,b\n', "row 3: a quote"),
        (b"id,unit\n1,R\xc3\xa9a\n2,R\xe9a\n", "line 3: the text's encoding"),
        (gzip.compress(b"id,ph\n" + b"1,7\n" * 99)[:-9], "damaged or cut short"),
    ],
    ids=lambda value: "bytes" if isinstance(value, bytes) else None,
)
def test_broken_files_are_refused(read, content, message):
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        read(content)


def test_unpacking_stops_at_the_size_limit(read, monkeypatch):
    monkeypatch.setattr(files, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="over 1,000 bytes"):
        read(gzip.compress(b"id,ph\n" + b"1,7\n" * 1000), name="table.csv.gz")


def test_an_absent_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "cohort.csv").touch()
    with pytest.raises(InputError, match=r"Did you mean 'cohort\.csv'"):
        read_table(tmp_path / "Cohort.cvs")


@pytest.mark.parametrize("word", ["na", "N/a", "Null", "NAN", "n.a."])
def test_spellings_of_missing_among_words(read, word):
    assert values(read(column("medical", word))["x"]) == ["medical", None]
