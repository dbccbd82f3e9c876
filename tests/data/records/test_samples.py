"""`only_with` and `not_with`: one result of a sample decides whether another counts."""

import pandas as pd

from tests.data.records.hospital import column, dropped, run


def screen(key, rows):
    """Rows of (stay, hour, test, tube, value). The variable is the highest K so far, at hours 0, 10, 20 and 30."""
    lab = pd.DataFrame(rows, columns=["stay", "hour", "test", "tube", "value"])
    part = {"file": "lab.csv", "time": "hour", "sample": "tube"}
    return run(
        stays=[(1, 35, "home"), (2, 5, "home")],
        lab=lab,
        source=part | {"where": "test == 'K'", key: "marked"},
        sources={"marked": part | {"where": "test == 'mark'"}},
        variables={"x": {"max": "lab"}},
    )


ROWS = [
    (1, 0, "K", "a", 4),
    (1, 5, "mark", "b", 1),
    (1, 5, "K", "b", 5),
    (1, 15, "K", "c", 6),
    (1, 25, "mark", "c", 1),
    (2, 0, "mark", "a", 1),  # The same name, on another stay's tube.
    (2, 0, "mark", None, 1),
    (2, 0, "K", None, 3),
]


def test_only_with_counts_a_record_once_both_are_known():
    prepared = screen("only_with", ROWS)
    assert column(prepared, "x") == [None, 5, 5, 6, None]
    assert dropped(prepared) == {("lab", "sample not marked"): 2}


def test_not_with_heeds_only_what_was_known_by_then():
    prepared = screen("not_with", ROWS)
    assert column(prepared, "x") == [4, 4, 6, 6, 3]
    assert dropped(prepared) == {("lab", "sample marked"): 1}
    assert prepared.sources.set_index("source").loc["lab", "used"] == 3
