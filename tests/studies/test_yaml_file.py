import pytest

from dtrlib.base.errors import InputError
from dtrlib.workbench.studies.yaml_file import parse_value, read_yaml


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "study.yml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_yaml(path)

    return read


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        *[(word, word) for word in ["Y", "n", "no", "on", "Off", "yes", "12:30", "2024-01-31", "1_000", "0x1F", "="]],
        (",", ","),
        ("true", True),
        ("FALSE", False),
        ("tRue", True),
        ("010", 10),
        ("-08", -8),
        ("1e-3", 0.001),
        ("2E5", 200_000.0),
        (".5", 0.5),
        ("'7'", "7"),
        ("", None),
        ("null", None),
        ("[7.1, 7]", [7.1, 7]),
        ("[7,8,9]", [7, 8, 9]),
        ("[7.1,7.2, 7.3]", [7.1, 7.2, 7.3]),
        ("{2020: a, true: b, no: c}", {"2020": "a", "true": "b", "no": "c"}),
        (r"C:\new\table.csv", r"C:\new\table.csv"),
        (r'"C:\Users\new\table.csv"', r"C:\Users\new\table.csv"),
        (r'"data\new.csv"', r"data\new.csv"),
        (r'"C:\\data\\new.csv"', r"C:\data\new.csv"),
        (r'"pH \u2264 7.1"', "pH ≤ 7.1"),
    ],
)
def test_values_mean_what_they_say(text, expected):
    value = parse_value(text)
    assert (value, type(value)) == (expected, type(expected))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_params_saved_anywhere(read, encoding, newline):
    text = "title: Étude à 5 €\ndata:\n  event:\N{NO-BREAK SPACE}Y\n".replace("\n", newline)
    assert read(text.encode(encoding)) == {"title": "Étude à 5 €", "data": {"event": "Y"}}


def test_aliases_and_merges_work(read):
    assert read("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


def doubling_aliases():
    return "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(25))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("horizon: 3\nseed: 1\nhorizon: 4", r"study.yml, line 3: the key 'horizon' is already set on line 1"),
        ("a:\n  b: 1\n\tc: 2", "line 3.*spaces, not tabs"),
        ("a: [1, 2\nb: 3", "line 2.*starts on line 1"),
        ("name: {x}\nb: {{x}: 1}", "line 2: a key must be a word"),
        ("a: !!python/object/apply:os.getcwd []", "line 1.*tag"),
        ("x: [5,5, 6]", "line 1: 5,5 may be one number or two"),
        ("a: !!int seven", "line 1.*tag"),
        ("start_when: !anuria", "line 1.*quotes"),
        ("a: 1\nb: \x00", "line 2.*control character"),
        ("a: &a [*a]", "nested 30 deep"),
        pytest.param(doubling_aliases(), "100,000 values", id="aliases"),
        pytest.param("a: " + "[" * 5000, "nested more than", id="brackets"),
        pytest.param("#" * 1_000_001, "too many for a params file", id="large"),
        ("title: Когда начинать".encode("cp1251"), "line 1.*Save the file as UTF-8"),
        ("# nothing", "is empty"),
        ("id,time\n1,0", "not a params file"),
    ],
)
def test_refusals(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_an_absent_file_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read .*absent\.yml"):
        read_yaml(tmp_path / "absent.yml")
