"""A protocol shows no outcome, and a later report says what has changed since."""

import json
from hashlib import sha256

import pandas as pd
import pytest
import yaml

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.report.protocol import write_book
from dtrlib.workbench.report.trial import protocol_table, statement, unwritten
from dtrlib.workbench.site.book import Book
from dtrlib.workbench.studies.design import open_design
from dtrlib.workbench.studies.params_file import load_params
from dtrlib.workbench.studies.protocol import Protocol
from tests.report.reading import BOOK, read
from tests.report.studies import HOSTILE, words_on, write_study

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")]


def build_protocol(params):
    assert (
        main(["report", str(params), "--protocol", "--out", str(params.parent / "plan"), "--renderer", "sphinx"]) == 0
    )
    return params.parent / "plan"


def register(folder, **changes):
    params = write_study(folder, **changes)
    open_design(params, {}).write(folder)
    return params


def changes_after(params, overrides):
    now = load_params(params, {"manuscript.protocol": params.parent / "protocol.json"} | overrides)
    return Protocol.named_in(now).changes(now, params.parent)


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    return build_protocol(write_study(tmp_path_factory.mktemp("plan"), dtr.Scenario(loss=0.03)))


def test_the_page_names_the_hash_of_its_file(plan):
    assert sha256((plan / "downloads/protocol.json").read_bytes()).hexdigest() in words_on(plan / "index.html")
    assert {"fig-calibration.csv", "tbl-support.csv"} <= {file.name for file in plan.glob("exhibits/*")}
    assert not [file for file in plan.rglob("*.*") if file.is_file() and b"SECRET" in file.read_bytes()]


def test_other_outcomes_change_nothing_but_the_hash(tmp_path):
    write_book(BOOK, tmp_path / "book")

    def shown(params):
        design = open_design(params, {})
        design.write(params.parent)
        page = read("index", design, Book.read(tmp_path / "book"))
        assert {"fig-calibration", "tbl-support", "tbl-trial", "tbl-loss-model"} <= page.shown.keys()
        files = {file.name: file.read_bytes() for file in params.parent.glob("*.csv") if file.stem != "cohort"}
        assert "support.csv" in files
        return page.everything().replace(design.protocol.sha256, ""), files

    params = write_study(tmp_path / "study", dtr.Scenario(loss=0.03))
    before, table = shown(params), pd.read_csv(params.parent / "cohort.csv")
    # Only the treated now die, and only on their last day, so that some rules have no event at all.
    ended = table["died"] | table["discharged"]
    died = ended & table["started"] & (table["ph"] > 7.4) & (table["day"] == 0)
    table.assign(died=died, discharged=ended - died).to_csv(params.parent / "cohort.csv", index=False)
    assert "nobody following it had the event" in str(dtr.diagnose(open_design(params, {}).weights).thin)
    assert shown(params) == before


def test_a_model_that_does_not_fit_is_found_before_any_result(tmp_path):
    design = open_design(write_study(tmp_path), {"weights.treatment_model": "time"})
    assert any("The treatment model does not fit" in message for message in design.warnings)


def test_each_changed_key_is_listed(tmp_path):
    params = register(tmp_path)
    assert changes_after(params, {}) == changes_after(params, {"seed": 0}) == []
    overrides = {"horizon": 7, "regimes.0.grid.x": [7.1], "weights.truncate": {"value": 9}, "data.competing": None}
    assert set(map(str, changes_after(params, overrides))) == {
        "Change(key='horizon', planned=8, used=7)",
        "Change(key='regimes.0.grid.x', planned=[7.1, 7.15, 7.25], used=[7.1])",
        "Change(key='weights.truncate.value', planned=None, used=9.0)",
        "Change(key='data.competing', planned='discharged', used=None)",
    }


def test_one_value_and_a_list_of_it_are_the_same(tmp_path):
    params = register(tmp_path)
    planned = json.loads((tmp_path / "protocol.json").read_bytes())
    planned["params"]["contrasts"]["reference"] = "observed"
    (tmp_path / "protocol.json").write_text(json.dumps(planned))
    assert changes_after(params, {}) == []


def test_a_rule_that_was_dropped_is_a_change(tmp_path):
    rules = [{"name": "never", "start_when": False}, {"name": "low", "start_when": "ph < 7.2"}]
    assert ("regimes.1.name", "low", None) in changes_after(register(tmp_path, regimes=rules), {"regimes": rules[:1]})


def test_the_hash_survives_other_line_endings_and_a_move(tmp_path):
    params = register(tmp_path / "here")
    written = (params.parent / "protocol.json").read_bytes()
    (params.parent / "protocol.json").write_bytes(written.replace(b"\n", b"\r\n"))
    params.write_text(params.read_text() + yaml.safe_dump({"manuscript": {"protocol": "protocol.json"}}))
    moved = params.parent.rename(tmp_path / "there") / params.name
    assert Protocol.named_in(load_params(moved)).sha256 == sha256(written).hexdigest()
    assert changes_after(moved, {}) == []


@pytest.mark.parametrize(
    ("content", "problem"),
    [
        (None, "cannot read"),
        ("{", "not a protocol"),
        ('{"params": {}}', "not a protocol"),
        (json.dumps({"protocol_format": 2}), "a later dtrlib"),
    ],
)
def test_a_file_that_is_no_protocol_is_refused(tmp_path, capsys, content, problem):
    params = write_study(tmp_path, manuscript={"protocol": "plan.json"})
    if content:
        (tmp_path / "plan.json").write_text(content)
    for command in (["check"], ["report", "--out", str(tmp_path / "site")]):
        assert main([*command, str(params)]) == 2
        assert problem in capsys.readouterr().err


@pytest.mark.parametrize("options", [[], ["--protocol"]])
def test_the_protocol_that_the_params_name_is_never_replaced(plan, capsys, options):
    named = f"manuscript.protocol={plan / 'downloads/protocol.json'}"
    assert main(["report", str(plan.parent / "study.yml"), "--out", str(plan), "--set", named, *options]) == 2
    assert "would be replaced" in capsys.readouterr().err


def test_the_table_follows_the_params(tmp_path):
    changes = {
        "data.entry": "sofa >= 3",
        "data.incomplete": "lost",
        "data.exclude": {"Too old": "age > 90"},
        "data.missing.ph": {"carry_forward": 2},
        "weights.truncate": {"percentile": 99},
        "regimes.0.grace": 1,
        "manuscript.eligibility": HOSTILE,
    }
    design = open_design(write_study(tmp_path), changes)
    rows = {
        part: " | ".join(cells) for part, *cells in protocol_table(design.params, design.weights, design.words).rows
    }
    expected = {
        "Eligibility": ["Too old", HOSTILE, "age is above 90"],
        "Strategies": ["ph is below x, within a grace period of 2 days", "x = 7.1, 7.15, 7.25"],
        "Time zero": ["sofa is at least 3"],
        "Outcomes": ["Death within 8 days. Discharge competes"],
        "Assumptions": ["sofa", "admission"],
        "Analysis": ["capped at percentile 99.", "ph is carried forward for at most 2 days"],
    }
    assert [text for part, texts in expected.items() for text in texts if text not in rows[part]] == []


def test_what_the_authors_left_out_is_marked_and_never_supplied(tmp_path):
    params = load_params(write_study(tmp_path, manuscript={"ethics": "Waived.", "funding": " "}))
    assert statement(params, "ethics") == "Waived."
    assert {"funding", "conflicts"} <= set(unwritten(params))
    assert all(statement(params, key).startswith("[For the authors to write") for key in unwritten(params))
