from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files.read import read_table


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_excel_rows_are_numbered_as_on_screen(tmp_path):
    rows = [[], ["Export"], [], [None, "id", "ph"], [None, "007", 7.1], [], [None, 8, 7.2]]
    table = read_table(workbook(tmp_path / "t.xlsx", data=rows), id="id")
    assert table.to_dict("index") == {5: {"id": "007", "ph": 7.1}, 7: {"id": "8", "ph": 7.2}}


def test_stored_numbers_are_not_bent_by_typed_ones(tmp_path):
    rows = [["id", "ph"], [1, 7.125], [2, "7,1"], [3, "n/a"], [4, -1e-7]]
    np.testing.assert_array_equal(
        read_table(workbook(tmp_path / "t.xlsx", data=rows))["ph"], [7.125, 7.1, np.nan, -1e-7]
    )


def test_one_of_several_sheets_must_be_named(tmp_path):
    path = workbook(tmp_path / "t.xlsx", old=[["id", "ph"], [1, 7.0]], new=[["id", "ph"], [1, 7.4]])
    with pytest.raises(InputError, match=r"\['old', 'new'\].*data\.sheet"):
        read_table(path)
    with pytest.raises(InputError, match="Did you mean 'new'"):
        read_table(path, sheet="newer")
    assert read_table(path, sheet="New")["ph"].tolist() == [7.4]


@pytest.mark.parametrize("other", [1, "A1"])
def test_ids_too_long_for_excel_are_refused(tmp_path, other):
    path = workbook(tmp_path / "t.xlsx", data=[["id", "ph"], [other, 7.1], [12345678901234567890.0, 7.1]])
    with pytest.raises(InputError, match=r"column 'id', row 3.*Export the ids as text"):
        read_table(path, id="id")


def test_a_text_export_called_xls_is_read_as_text(tmp_path):
    (tmp_path / "t.xls").write_text("id\tph\n1\t7.1\n")
    assert read_table(tmp_path / "t.xls")["ph"].tolist() == [7.1]


def test_a_stata_float_equals_the_threshold_it_was_typed_as(tmp_path):
    pd.DataFrame({"ph": np.float32([7.1, 7.15, np.nan]), "id": [1, 2, 3]}).to_stata(
        tmp_path / "t.dta", write_index=False
    )
    np.testing.assert_array_equal(read_table(tmp_path / "t.dta")["ph"], [7.1, 7.15, np.nan])


def test_ids_too_long_for_a_stata_float_are_refused(tmp_path):
    pd.DataFrame({"id": np.float32([1, 20_000_001])}).to_stata(tmp_path / "t.dta", write_index=False)
    with pytest.raises(InputError, match="row 2: the id 20000000"):
        read_table(tmp_path / "t.dta", id="id")


def test_parquet_types(tmp_path):
    columns = {
        "id": pa.array([2**62 + 1, None, 3]),
        "single": pa.array([7.1, None, 7.2], pa.float32()),
        "decimal": pa.array([Decimal("7.10"), None, Decimal("7.20")]),
        "flag": pa.array([True, None, False]),
        "level": pa.array([" a", None, "a"]).dictionary_encode(),
        "text": pa.array(["7,1", "NA", "7,2"], pa.large_string()),
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet", row_group_size=2)
    table = read_table(tmp_path / "t.parquet", id="id")
    assert table.loc[2].isna().all()
    assert table.loc[1].tolist() == [str(2**62 + 1), 7.1, 7.1, 1, "a", 7.1]
    assert table.loc[3].tolist() == ["3", 7.2, 7.2, 0, "a", 7.2]


@pytest.mark.parametrize(("suffix", "write"), [(".dta", pyreadstat.write_dta), (".sav", pyreadstat.write_sav)])
def test_value_labels(tmp_path, suffix, write):
    codes = {"unit": [1, 2, 3], "died": [0, 1, 0], "smokes": [1, 1, 1], "pain": [0, 4, 10], "age": [50, 999, 60]}
    labels = {
        "unit": {1: "medical", 2: "surgical", 3: "cardiac"},
        "died": {0: "alive", 1: "dead"},
        "smokes": {1: "no", 2: "yes"},
        "pain": {0: "absent", 10: "worst"},
        "age": {999: "Unknown"},
    }
    path = tmp_path / f"t{suffix}"
    write(pd.DataFrame(codes), str(path), variable_value_labels=labels)

    table = read_table(path)
    assert table.fillna({"age": -1}).to_dict("list") == codes | {
        "unit": ["medical", "surgical", "cardiac"],
        "smokes": ["no"] * 3,
        "age": [50, -1, 60],
    }
    assert [note.split("'")[1] for note in table.attrs["notes"]] == ["unit", "smokes", "pain", "age"]
    assert read_table(path, keep_codes=["UNIT"])["unit"].tolist() == codes["unit"]
    unlabelled = read_table(path, value_labels=False)
    assert unlabelled.fillna({"age": -1}).to_dict("list") == codes | {"age": [50, -1, 60]}


def test_a_scale_that_starts_at_none_keeps_its_zero(tmp_path):
    path = tmp_path / "t.sav"
    pyreadstat.write_sav(pd.DataFrame({"pain": [0, 4]}), str(path), variable_value_labels={"pain": {0: "None"}})
    assert read_table(path)["pain"].tolist() == [0, 4]


def test_values_that_spss_declares_missing_are_missing(tmp_path):
    pyreadstat.write_sav(
        pd.DataFrame({"id": [1, 2], "ph": [7.1, 99]}), str(tmp_path / "t.sav"), missing_ranges={"ph": [99]}
    )
    np.testing.assert_array_equal(read_table(tmp_path / "t.sav")["ph"], [7.1, np.nan])


@pytest.mark.parametrize("name", ["t.xlsx", "t.parquet", "t.dta", "t.sav", "t.por", "t.sas7bdat", "t.xpt", "t.rds"])
def test_damaged_and_unknown_formats_are_input_errors(tmp_path, name):
    (tmp_path / name).write_bytes(b"PK\x03\x04 broken" if name == "t.xlsx" else b"broken" * 100)
    with pytest.raises(InputError, match=name):
        read_table(tmp_path / name)


def test_a_sheet_of_notes_beside_the_table_is_passed_over(tmp_path):
    rows = [["id", "day", "rrt", "died"], [1, 0, 0, 1]]
    path = workbook(tmp_path / "t.xlsx", notes=[["id", "the stay"]], costs=[["a", "b", "c", "d"]], cohort=rows)
    table = read_table(path, id="ID")
    assert table.to_numpy().tolist() == rows[1:]
    assert "only 'cohort'" in table.attrs["notes"][0]


def test_two_sheets_with_the_id_are_never_chosen_between(tmp_path):
    rows = [["id", "day", "rrt", "died"], [1, 0, 0, 1]]
    with pytest.raises(InputError, match=r"data\.sheet"):
        read_table(workbook(tmp_path / "t.xlsx", old=rows, new=rows), id="id")


@pytest.mark.parametrize("length", [3, 4, 5, 6, 7])
def test_a_short_sas_number_equals_the_threshold_it_was_typed_as(tmp_path, length):
    typed = [7.1, 7.05, -0.3, 1234.5, 4095.0, 0.0, np.nan, 36.6]
    path = tmp_path / "t.xpt"
    pyreadstat.write_xport(pd.DataFrame({"ph": typed}), str(path), file_format_version=5)
    # pyreadstat writes only 8 bytes, so set the length in the variable's description and cut each value.
    raw = bytearray(path.read_bytes())
    raw[raw.index(b"HEADER RECORD*******NAMESTR") + 85] = length
    first = raw.index(b"HEADER RECORD*******OBS") + 80
    cut = b"".join(raw[first + 8 * row : first + 8 * row + length] for row in range(len(typed)))
    path.write_bytes(raw[:first] + cut.ljust(80))
    assert pyreadstat.read_xport(str(path))[0]["ph"][0] < 7.1
    np.testing.assert_array_equal(read_table(path)["ph"], [value for value in typed if not np.isnan(value)])
