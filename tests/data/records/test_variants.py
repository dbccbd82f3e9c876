"""Each file of a study is saved in each of many ways, and the table stays the same or the refusal names the place."""

import csv
import gzip
import io
import re
import unicodedata
from datetime import datetime, timedelta

import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records

FILES = {
    "stays.csv": """stay,patient,unit,weight,admitted,left,status
100000,7,Réa,70.5,2023-03-14 08:00,2023-03-16 07:00,alive
2,8,Médecine,81.25,2023-03-15 08:30,2023-03-17 07:00,dead
3,7,Réa,,2023-04-02 13:05,2023-04-05 19:00,alive""",
    "lab.csv": """stay,item,at,result
100000,300000,2023-03-14 08:00,7.31
100000,2,2023-03-14 21:15,1234.5
100000,300000,2023-03-15 02:15,7.125
2,300000,2023-03-15 08:30,7.2
2,2,2023-03-15 18:00,-250
2,2,2023-03-15 19:00,2500
3,300000,2023-04-02 13:05,7""",
    "items.csv": "item,label\n300000,pH artériel\n2,Fluid balance",
    "orders.csv": """stay,drug,at,note
100000,Héparine,2023-03-14 09:00,
2,Hémodialyse,2023-03-16 09:15,"urgent, by phone"
3,Hémodialyse,2023-04-02 23:00,none""",
}
LAB = {"file": "lab.csv", "join": {"items.csv": "item"}, "time": "at", "value": "result"}
RECORDS = {
    "period": "24h",
    "step": "24h",
    "stays": {"file": "stays.csv", "id": "stay", "start": "admitted", "end": "left"},
    "sources": {
        "ph": LAB | {"where": "label == 'pH artériel'"},
        "fluid": LAB | {"where": "item == 2"},
        "treated": {"file": "orders.csv", "like": {"drug": "hémodialyse*"}, "time": "at"},
        "died": {"file": "stays.csv", "where": "status == 'dead'", "time": "left"},
        "home": {"file": "stays.csv", "where": "status == 'alive'", "time": "left"},
    },
    "variables": {
        "unit": {"category": "unit"},
        "weight": {"number": "weight"},
        "ph": {"last": "ph"},
        "fluid": {"sum": "fluid", "otherwise": 0},
    },
    "treatment": "treated",
    "event": "died",
    "competing": "home",
}
RIGHT = """stay,unit,weight,ph,fluid,treated,died,home
2,Médecine,81.25,7.2,0,0,0,0
2,Médecine,81.25,7.2,2250,1,1,0
3,Réa,,7,0,1,0,0
3,Réa,,7,0,1,0,0
100000,Réa,70.5,7.31,0,0,0,0
100000,Réa,70.5,7.125,1234.5,0,0,1
"""


def saved(cell=str, rows=list, text=str, encoding="utf-8", pack=bytes, **dialect):
    """A way to save a file: what becomes of each cell below the header, of the rows, of the text and of the bytes."""

    def save(original):
        header, *body = csv.reader(io.StringIO(original))
        written = io.StringIO()
        writer = csv.writer(written, **{"lineterminator": "\n"} | dialect)
        writer.writerows(rows([header, *(list(map(cell, row)) for row in body)]))
        return pack(text(written.getvalue()).encode(encoding))

    return save


def where(pattern, change):
    return lambda cell: change(cell) if re.fullmatch(pattern, cell) else cell


def times(write):
    return where(r"2023-.*", lambda cell: write(datetime.fromisoformat(cell)))


def decimals(thousands, mark):
    return where(r"-?\d+\.\d+", lambda cell: f"{float(cell):_}".replace(".", mark).replace("_", thousands))


def serial(time):
    return f"{(time - datetime(1899, 12, 30)) / timedelta(days=1):.9f}"


SAME = {
    "as it is": saved(),
    "Windows": saved(lineterminator="\r\n", encoding="cp1252", text=lambda text: text + "\x1a"),
    "old Mac": saved(lineterminator="\r"),
    "mixed and missing line ends": saved(text=lambda text: text.replace("\n", "\r\n", 1).rstrip()),
    "a byte-order mark": saved(encoding="utf-8-sig"),
    "Excel's Unicode text": saved(delimiter="\t", encoding="utf-16"),
    "gzip": saved(pack=gzip.compress),
    "separate accents": saved(text=lambda text: unicodedata.normalize("NFD", text)),
    "bars and quotes": saved(delimiter="|", quoting=csv.QUOTE_ALL),
    "a sep line": saved(delimiter=";", text=lambda text: f"sep=;\n{text}"),
    "a title": saved(rows=lambda rows: [["Export of 1 May"], [], *rows]),
    "empty rows": saved(rows=lambda rows: [*rows[:2], [], [" "], *rows[2:], [""] * len(rows[0]), []]),
    "a separator at the end": saved(rows=lambda rows: [[*row, ""] for row in rows]),
    "names in capitals": saved(rows=lambda rows: [[f"{name.upper()} " for name in rows[0]], *rows[1:]]),
    "another order": saved(rows=lambda rows: [row[::-1] for row in (rows[0], *rows[:0:-1])]),
    "a note of two lines": saved(rows=lambda rows: [[*rows[0], "why"], *([*row, 'a 5"\nneedle'] for row in rows[1:])]),
    "padding": saved(cell=lambda cell: f" {cell}\u00a0\0"),
    "full width": saved(cell=lambda cell: re.sub(r"[\da-zA-Z.-]", lambda it: chr(ord(it[0]) + 0xFEE0), cell)),
    "NULL": saved(cell=lambda cell: cell or "NULL"),
    "decimal commas": saved(delimiter=";", cell=decimals("", ",")),
    "thousands commas": saved(cell=decimals(",", ".")),
    "thousands points": saved(delimiter=";", cell=decimals(".", ",")),
    "thousands spaces": saved(delimiter=";", cell=decimals("\u202f", ",")),
    "a typographic minus": saved(cell=where(r"-\d+", lambda cell: cell.replace("-", "−"))),
    "whole numbers with a point": saved(cell=where(r"\d+", lambda cell: f"{cell}.0")),
    "R's exponents": saved(cell=where(r"\d00000", lambda cell: f"{int(cell):.0e}")),
    "exponents everywhere": saved(cell=where(r"-?[\d.]+", lambda cell: f"{float(cell):E}")),
    "a T and seconds": saved(cell=times(datetime.isoformat)),
    "short hours": saved(cell=times(lambda time: f"{time:%Y/%m/%d} {time.hour}:{time:%M}")),
    "names of months": saved(cell=times(lambda time: f"{time:%d %b %Y %I:%M %p}")),
    "serial dates": saved(cell=times(serial)),
}
REFUSED = {
    "the day first": (saved(cell=times(lambda time: f"{time:%d/%m/%Y %H:%M}")), r"row \d: .*time_format"),
    "the month first": (saved(cell=times(lambda time: f"{time:%m/%d/%y %H:%M}")), r"row \d: .*time_format"),
    "a footer": (saved(rows=lambda rows: [*rows, ["(3 rows affected)"]]), r"row \d: .*notes below the table"),
    "a file cut short": (saved(text=lambda text: text[: text.rindex(",")]), r"row \d: \d values are expected"),
    "an open quote": (saved(text=lambda text: text.replace("\n2,", '\n2,"', 1)), r"row \d: a quote"),
    "a rounded id": (saved(cell=where("2", lambda _: "1.23457E+11")), r"row \d: .*Export the ids as text"),
}


def cases(ways):
    """Each way with each file that it changes."""
    plain = SAME["as it is"]
    return [
        (way, name)
        for way, save in ways.items()
        for name, text in FILES.items()
        if save(text) != plain(text) or (save, name) == (plain, "stays.csv")
    ]


def prepared_with(root, name, save):
    for each, text in FILES.items():
        (root / each).write_bytes(save(text) if each == name else text.encode())
    return prepare(Records.model_validate(RECORDS | {"root": root}), 2)


@pytest.mark.parametrize(("way", "name"), cases(SAME))
def test_the_table_is_the_same(tmp_path, way, name):
    table = prepared_with(tmp_path, name, SAME[way]).table.sort_values("stay", kind="stable")
    columns = RIGHT.partition("\n")[0].split(",")
    assert table[columns].to_csv(index=False, float_format="%g", lineterminator="\n") == RIGHT


@pytest.mark.parametrize(("way", "name"), cases({way: save for way, (save, _) in REFUSED.items()}))
def test_the_refusal_names_the_file_the_row_and_the_cause(tmp_path, way, name):
    save, message = REFUSED[way]
    with pytest.raises(InputError, match=rf"{name}, (column '\w+', )?{message}"):
        prepared_with(tmp_path, name, save)


def test_rows_that_a_joined_file_lacks_are_counted(tmp_path):
    notes = prepared_with(tmp_path, "items.csv", saved(rows=lambda rows: rows[:2])).notes
    assert "records.sources.ph: rows of lab.csv that match none of items.csv: 3." in notes
