import json
import re
from base64 import b64decode
from html import unescape

import numpy as np
import pandas as pd
import pytest

from dtrlib.display.words import percent, points
from dtrlib.workbench.command.cli import main
from dtrlib.workbench.hospitals.pooled import DESCRIPTIONS
from dtrlib.workbench.hospitals.report import Report
from dtrlib.workbench.hospitals.schema import Export
from tests.hospitals.sites import site
from tests.shared import ROOT

ODD = "<b>St *Anne*</b> & co"
REGIMES = [{"name": "<i>from</i> {x}", "start_when": "score >= x", "grid": {"x": [1, 2, 9]}}]
EARLY, NEVER = "<i>from</i> 1", "<i>from</i> 9"


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    root = tmp_path_factory.mktemp("sites")
    options = {"north": ["--site", ODD], "east": ["--set", "weights.treatment_model=score"], "south": []}
    for seed, (name, more) in enumerate(options.items()):
        params = site(root / name, 600 + 300 * seed, seed, regimes=REGIMES, credit="Thanks to <u>all</u>.")
        assert main(["export", str(params), "--out", str(root / f"{name}.json"), "--jobs", "1", *more]) == 0
    return [root / f"{name}.json" for name in options]


def pool(files, out):
    return main(["pool", *map(str, files), "--out", str(out)])


def text_of(out):
    html = re.sub(r"(?s)<style>.*?</style>", "", (out / "index.html").read_text(encoding="utf-8"))
    return " ".join(unescape(re.sub(r"<[^>]*>", " ", html)).split())


def edited(files, folder, question=None, **changes):
    for file in files:
        export = Export.read(file)
        export = export.model_copy(update=changes | {"question": export.question.model_copy(update=question)})
        (folder / file.name).write_text(export.to_text(), encoding="utf-8")
    return [folder / file.name for file in files]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_report_says_what_the_tables_hold(files, tmp_path, capsys):
    assert pool(files, tmp_path) == 0
    text, printed = text_of(tmp_path), capsys.readouterr().out
    gap, spread = (pd.read_csv(tmp_path / f"{name}.csv").iloc[0] for name in ("primary", "spread"))
    interval = f"{points(gap.estimate)} percentage points (95% interval {points(gap.lower)} to {points(gap.upper)})"
    for said in (f"The best rule is “{gap.regime}”", "In 2,700 people", "death within 4 days", interval, "allows for"):
        assert said in text
        assert said in printed
    assert f"a new site is {points(spread.prediction_lower)} to {points(spread.prediction_upper)}" in text
    folds = pd.read_csv(tmp_path / "cv.csv")
    assert f"left out, the risk is {percent(np.average(folds['test'], weights=folds['people']))} under" in text
    for row in pd.read_csv(tmp_path / "selection.csv").itertuples():
        assert f"{row.regime} {percent(row.risk)} ({percent(row.lower)} to {percent(row.upper)})" in text
    assert f"weights.treatment_model time + old + score {ODD}, south score east" in text
    assert f"Characteristic {ODD} east south People 600 900 1,200" in text
    assert text.count("Thanks to <u>all</u>.") == 1
    assert "imulated" not in text

    html = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert not re.search(r"<(b|i|u|script|link)>|<script|<link|@import|https?:", html)
    assert f"{ODD} (600)" in unescape(b64decode(re.findall(r'base64,([^"]*)', html)[0]).decode())
    assert {*re.findall(r'href="([^"]*)"', html), "index.html", ".dtr-files.json"} == contents(tmp_path).keys()


def test_a_named_contrast_leads_with_its_cautions(files, tmp_path, capsys):
    question = {"primary": {"regime": EARLY, "reference": NEVER}}
    changes = {"simulated": True, "thin_support": {NEVER: "few follow it"}, "flags": ["A model does not fit."]}
    assert pool(edited(files[:2], tmp_path, question, **changes), tmp_path / "out") == 0
    text, printed = text_of(tmp_path / "out"), capsys.readouterr()
    for said in (f"named in advance is “{EARLY}”", f"under “{NEVER}” (thin support)", "not clinical evidence"):
        assert said in text
        assert said in printed.out
    assert f"Warning: '{NEVER}' has thin support" in printed.err
    for said in ("Secondary: the best rule", "needs three sites", f"{NEVER} †", "east A model does not fit. Thin"):
        assert said in text
    assert "allows for the choice" not in text


def test_a_named_reference_is_set_against_the_best_of_the_rest(files, tmp_path):
    assert pool(edited(files, tmp_path, {"primary": {"reference": NEVER}, "trials": 2}), tmp_path / "out") == 0
    for said in ("The best of the other rules is", f"under “{NEVER}”", "allows for", "2,700 person-trials"):
        assert said in text_of(tmp_path / "out")


def test_a_wanted_outcome_turns_the_words_round(files, tmp_path):
    outcome = Export.read(files[0]).question.outcome.model_copy(update={"best": "highest", "event": "recovery"})
    assert pool(edited(files, tmp_path, {"outcome": outcome}), tmp_path / "out") == 0
    highest = pd.read_csv(tmp_path / "out" / "selection.csv").set_index("regime")["risk"].idxmax()
    for said in (f"The best rule is “{highest}”", "chance of recovery", "above zero favours"):
        assert said in text_of(tmp_path / "out")


def test_a_failed_run_leaves_the_earlier_results(files, tmp_path, capsys, monkeypatch):
    out = tmp_path / "out"
    assert pool(files, out) == 0
    before = contents(out)
    assert pool([files[0], files[0]], out) == 2
    assert "north.json is given twice" in capsys.readouterr().err
    assert pool(edited(files, tmp_path, labels={"per": "many"}), out) == 2
    assert "damaged at labels" in capsys.readouterr().err
    monkeypatch.setattr(Report, "write", lambda _, folder: (folder / "absent" / "index.html").touch())
    assert pool(files[:2], out) == 1
    assert contents(out) == before


def test_the_folder_swallows_no_export_and_no_other_file(files, tmp_path, capsys):
    inside = edited(files, tmp_path)
    (tmp_path / "index.html").write_text("mine")
    before = contents(tmp_path)
    assert pool(inside, tmp_path) == 2
    assert contents(tmp_path) == before
    (tmp_path / "index.html").rename(tmp_path / "mine.html")
    before = contents(tmp_path)
    assert pool(inside, tmp_path) == pool(inside, tmp_path) == 0
    assert before.items() <= contents(tmp_path).items()

    inside[0].replace(ours := tmp_path / "manifest.json")
    assert pool([ours, *inside[1:]], tmp_path) == 2
    assert "manifest.json would be replaced" in capsys.readouterr().err
    assert json.loads(ours.read_bytes())["site"] == ODD


def test_a_small_site_writes_nothing(tmp_path, capsys):
    assert main(["export", str(site(tmp_path, people=40)), "--out", str(tmp_path / "small.json"), "--jobs", "1"]) == 2
    assert "too small for a safe export" in capsys.readouterr().err
    assert contents(tmp_path).keys() == {"params.yml", "ward.csv"}


def test_the_manual_names_every_table():
    manual = (ROOT / "docs" / "hospitals.md").read_text(encoding="utf-8")
    assert set(re.findall(r"`(\w+)\.csv`", manual)) == DESCRIPTIONS.keys()
