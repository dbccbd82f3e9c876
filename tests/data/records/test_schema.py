import subprocess
import sys

import pytest
from pydantic import ValidationError

from dtrlib.base.errors import InputError
from dtrlib.workbench.data.durations import in_words, seconds
from tests.data.records.hospital import STAYS, run, section


@pytest.mark.parametrize(
    ("text", "length", "words"),
    [("1d", 86400, "1 day"), ("1.5 h", 5400, "1.5 hours"), ("90min", 5400, "90 minutes"), ("30s", 30, "30 seconds")],
)
def test_durations(text, length, words):
    assert (seconds(text), in_words(text)) == (length, words)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"period": 24}, "not a length of time"),
        ({"period": "1m"}, "not a length of time"),
        ({"period": "0h"}, "above zero"),
        ({"treatment": "treatd"}, "Did you mean 'treated'"),
        ({"treatment": "lab"}, "a time and no value"),
        ({"variables": {"x": {"min": "lab", "max": "lab"}}}, "exactly one of"),
        ({"variables": {"x": {"min": "lab", "windw": "1h"}}}, "Did you mean 'window'"),
        ({"variables": {"x": {"sum": "lab", "window": "1h", "carry_forward": "2h"}}}, "cannot go with sum"),
        ({"variables": {"x": {"min": "lab", "window": "2h", "carry_forward": "1h"}}}, "window that is shorter"),
        ({"variables": {"x": {"max": "lab", "kdigo": "urine"}}}, "weight go together"),
        ({"variables": {"x": {"sum": "treated"}}}, "which has no value"),
        ({"variables": {"died": {"last": "lab"}}}, "'died' is taken twice"),
        ({"source": {"range": [2, 1]}}, r"\[lowest, highest\]"),
        ({"source": {"time_format": "iso"}}, "need the dates of admission"),
        ({"stays": STAYS | {"start": "admitted"}}, "Remove start"),
        ({"stays": STAYS | {"time_format": "iso"}}, "give start"),
        ({"one_stay_per": "patient"}, "needs stays.start"),
    ],
)
def test_contradictions_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        section(**keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"variables": {"y": {"compute": "x + 1"}, "x": {"last": "lab"}}}, "records.variables.y: .*'x'"),
        ({"entry": "xx > 1"}, "records.entry: .*Did you mean 'x'"),
        ({"entry": "x + 1"}, "records.entry: .*not true or false"),
        ({"variables": {"d": {"days_since": "lab"}, "e": {"compute": "d"}}, "entry": "e > 1"}, "between records"),
        ({"variables": {"x": {"last": "lab", "at_entry": True}, "e": {"ever": "x > 1"}}}, "not yet known"),
        ({"source": {"where": "__import__('os')"}}, "not allowed"),
        ({"source": {"where": "value"}}, "not true or false"),
        ({"source": {"where": "value < 'a'"}}, "puts text in order"),
        ({"source": {"value": "log(value)"}}, "cannot be used on a file's columns"),
    ],
)
def test_faulty_expressions_name_their_key(keys, message):
    with pytest.raises(InputError, match=message):
        run(**keys)


def test_the_schema_loads_no_data_library():
    code = "import sys, dtrlib.workbench.data.records.schema; print({'duckdb', 'pandas', 'pyarrow'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"
