"""The same records give the same table from every kind of file."""

import gzip

import duckdb
import numpy as np
import pandas as pd
import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.files import stream
from dtrlib.workbench.data.records import cells, scan
from dtrlib.workbench.data.records.prepare import prepare
from tests.data.records.hospital import column, run, section, tables

LAB = pd.DataFrame({"stay": 1, "hour": [0, 10, 20], "value": [7.1, 7.2, 7.3], "note": ['a, "b"\nc', "", "é"]})


def from_files(root, name="lab.csv", **keys):
    others = {name: table for name, table in tables().items() if name != "lab.csv"}
    return prepare(section(root=root, source={"file": name} | keys), 10, others)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("lab.csv", lambda path: LAB.to_csv(path, index=False)),
        ("lab.csv.gz", lambda path: LAB.to_csv(path, index=False)),
        ("lab.tsv", lambda path: LAB.to_csv(path, sep="\t", encoding="utf-16", index=False)),
        ("lab.csv", lambda path: LAB.to_csv(path, sep=";", encoding="utf-8-sig", lineterminator="\r\n", index=False)),
        ("lab.csv", lambda path: LAB.to_csv(path, encoding="cp1252", index=False)),
        ("lab.csv", lambda path: LAB.rename(columns=lambda name: f" {name.upper()}").to_csv(path)),
        ("lab.csv", lambda path: LAB.astype({"stay": float}).to_csv(path)),
        ("lab.parquet", lambda path: LAB.astype({"stay": float, "value": np.float32}).to_parquet(path)),
        ("it's [here].csv", lambda path: LAB.to_csv(path)),
    ],
)
def test_formats(tmp_path, name, write):
    write(tmp_path / name)
    assert column(from_files(tmp_path, name), "x") == [7.1, 7.2, 7.3, 7.3]


def test_a_star_reads_every_shard_whatever_its_order_of_columns(tmp_path):
    for shard, rows in (("a", LAB[:1]), ("b", LAB.iloc[1:, ::-1]), ("c", LAB[:0])):
        (tmp_path / shard).mkdir()
        rows.to_csv(tmp_path / shard / "0.csv", index=False)
    assert column(from_files(tmp_path, "*/*.csv"), "x") == [7.1, 7.2, 7.3, 7.3]


def test_an_unpacked_download_is_found(tmp_path):
    LAB.to_csv(tmp_path / "lab.csv")
    assert column(from_files(tmp_path, "lab.csv.gz"), "x")[0] == 7.1


def test_rows_are_numbered_and_counted_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "BLOCK_BYTES", 256)
    monkeypatch.setattr(cells, "BATCH_ROWS", 100)
    pd.DataFrame({"stay": 1, "hour": np.arange(300) / 10, "value": np.arange(300)}).to_csv(tmp_path / "lab.csv")
    assert column(from_files(tmp_path), "x") == [0, 100, 200, 299]
    with pytest.raises(InputError, match=r"row 153: .*problem: 149"):
        from_files(tmp_path, range=[0, 150])


def test_a_download_that_was_cut_short_is_refused(tmp_path):
    whole = gzip.compress(pd.DataFrame({"stay": 1, "hour": 0, "value": np.arange(200_000)}).to_csv().encode(), 1)
    (tmp_path / "lab.csv.gz").write_bytes(whole[: len(whole) * 9 // 10])
    with pytest.raises(InputError, match=r"lab.csv.gz cannot be read"):
        from_files(tmp_path, "lab.csv.gz")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("stay,hour,value\n1,0,7,1\n", "lab.csv, row 2: 3 values are expected, but this row has 4"),
        ("stay,hour,valeu\n1,0,7\n", "records.sources.lab: .*'value'.*Did you mean 'valeu'"),
        ("stay,hour,value,value\n1,0,7,8\n", "2 columns called 'value'"),
        ("", "lab.csv is empty"),
    ],
)
def test_malformed_files(tmp_path, content, message):
    (tmp_path / "lab.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        from_files(tmp_path)


def test_absent_files_and_folders(tmp_path):
    (tmp_path / "labs.csv").touch()
    with pytest.raises(InputError, match=r"no file lab.csv.*Did you mean 'labs.csv'"):
        from_files(tmp_path)
    with pytest.raises(InputError, match=r"no folder .*--set records.root=FOLDER"):
        from_files(tmp_path / "nowhere")


def test_ids_keep_their_zeros_and_digits():
    ids = ["007", "7", "12345678901234567890", "12345678901234567891"]
    prepared = run(stays=[(stay, 5, "home") for stay in ids], lab=[(stay, 0, i) for i, stay in enumerate(ids)])
    assert dict(zip(column(prepared, "stay"), column(prepared, "x"), strict=True)) == {s: i for i, s in enumerate(ids)}


@pytest.mark.parametrize(
    ("keys", "total"),
    [
        ({"where": "`the code` == 'hb'"}, 1 + 2),
        ({"where": "`the code` not in ['Hb', \"'; DROP TABLE batch; --\"]"}, 4 + 8 + 32),
        ({"where": "2 <= value < 8 or not value / 2 != 16"}, 2 + 4 + 32),
        ({"where": "value in [1, 8] and -value < -1"}, 8),
        ({"where": "(value - 1) / (value - 1) > 0"}, 62),
        ({"like": {"the code": "hb*"}}, 1 + 2 + 4 + 8),
        ({"like": {"the code": ["hb_*", "*'*"]}}, 4 + 16),
        ({"like": {"the code": "hb*"}, "where": "value > 2"}, 4 + 8),
        ({"value": "(value - 1) * 2 ^ 2"}, 4 * 57),
    ],
)
def test_filters_and_arithmetic(keys, total):
    codes = ["Hb", " HB ", "Hb_1", "HbA1", "'; DROP TABLE batch; --", None]
    lab = pd.DataFrame({"stay": 1, "hour": 0, "value": [1, 2, 4, 8, 16, 32], "the code": codes})
    assert column(run(lab=lab, source=keys, variables={"x": {"sum": "lab"}}), "x")[0] == total


def test_a_join_lends_columns_and_must_pick_one_row():
    lab = pd.DataFrame({"sample": ["a", "b"], "value": [1, 2]})
    samples = pd.DataFrame({"sample": ["b", "a"], "stay": 1, "hour": [15, 5]})
    records = section(source={"join": {"samples": "sample"}})
    assert column(prepare(records, 10, tables(lab=lab) | {"samples": samples}), "x") == [None, 1, 2, 2]
    with pytest.raises(InputError, match="samples has several rows with sample b"):
        prepare(records, 10, tables(lab=lab) | {"samples": pd.concat([samples, samples])})


def test_the_database_can_neither_open_a_file_nor_spill(tmp_path):
    LAB.to_csv(tmp_path / "lab.csv")
    with scan.connect() as database:
        with pytest.raises(duckdb.PermissionException):
            database.cursor().execute("SELECT * FROM read_csv(?)", [str(tmp_path / "lab.csv")]).fetchall()
        settings = "SELECT current_setting('temp_directory'), current_setting('autoinstall_known_extensions')"
        assert database.cursor().execute(settings).fetchone() == ("", False)
