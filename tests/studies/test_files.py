"""What `dtr run` writes, and what it leaves alone."""

import errno
import hashlib
from itertools import product

import pandas as pd
import pytest

from tests.studies.studies import Results

REGIMES = ["from 1", "from 2", "from 3", "observed"]


def test_the_tables_have_the_promised_columns_and_one_row_for_each_key(plain):
    curves, treated = plain["curves"], plain["treated"]
    keys = ["regime", "estimator", "outcome", "time"]
    assert {*keys, "estimate", "se", "lower", "upper"} <= set(curves)
    assert not any(column.startswith("boot") for column in curves)
    every = product(REGIMES, ["aj", "msm"], ["competing", "event"], [1, 2, 3])
    expected = [key for key in every if key[:2] != ("observed", "msm")]
    assert sorted(curves[keys].itertuples(index=False, name=None)) == expected
    assert curves.query("estimator == 'aj'").eval("0 < lower < estimate < upper < 1").all()
    assert list(treated[["regime", "time"]].itertuples(index=False, name=None)) == list(product(REGIMES, [0, 1, 2]))
    assert treated["estimate"].between(0, 1).all()
    assert plain["cv"][["fold", "regime", "train", "test"]].notna().all(axis=None)
    assert plain["cv"]["fold"].tolist() == [1, 2, 3, 4, 5]


def test_a_part_that_is_not_used_leaves_no_file(plain):
    assert not any(name in plain for name in ("strata", "strata_cv", "truncation", "truth"))


def test_the_manifest_says_what_was_run_and_nothing_of_the_machine(plain):
    manifest = plain.manifest
    assert manifest["format_version"] >= 1
    assert manifest["data_sha256"] == hashlib.sha256((plain.path.parent / "cohort.csv").read_bytes()).hexdigest()
    assert manifest["params"]["msm"]["formula"] == "regime * time"
    assert manifest["seed"] == manifest["params"]["seed"]
    assert manifest["versions"]["pandas"] == pd.__version__
    assert manifest["best_regime"] == plain["best"]["regime"][0]
    assert plain.path.parent.name not in str(manifest)


def test_warnings_are_shown_and_kept(folder, capsys):
    warnings = folder.run("weights.loss_model=null").manifest["warnings"]
    (warning,) = [text for text in warnings if "no loss model" in text]
    assert capsys.readouterr().err.count(warning) == 1


def test_the_same_params_and_seed_give_the_same_bytes_whatever_the_jobs(folder):
    settings = ["bootstrap.replicates=6", "cv.repeats=2", "estimators=[aj, msm, direct, dr]", "strata=old"]
    first = folder.run(*settings).contents()
    assert folder.run(*settings, jobs=2).contents() == first
    reseeded = folder.run(*settings, "seed=1").contents()
    changed = {name for name in first if reseeded[name] != first[name]}
    assert {"curves.csv", "cv.csv", "manifest.json"} <= changed
    assert "diagnostics.csv" not in changed


def test_labels_stay_text_in_a_spreadsheet(folder):
    rules = {"=1+1": 0, "+ one": 1, "-two": 2, "@three": 3, "pH ≤ 7, 'é'": 4}
    regimes = ", ".join(f'{{name: "{name}", start_when: score >= {x}}}' for name, x in rules.items())
    results = folder.run(f"regimes=[{regimes}]", "contrasts.reference='=1+1'")
    assert results["treated"]["regime"].unique().tolist() == [
        *("'" + name for name in list(rules)[:4]),
        "pH ≤ 7, 'é'",
        "observed",
    ]
    for file in results.path.glob("*.csv"):
        text = results[file.stem].select_dtypes(exclude=["number", "bool"])
        assert not [cell for cell in text.to_numpy().ravel() if str(cell).startswith(tuple("=+-@"))], file.name
    assert (results["contrasts"]["estimate"] < 0).any()


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_an_interrupt_or_a_full_disk_leaves_the_earlier_results_whole(folder, monkeypatch, capsys, failure):
    before, beside = folder.run().contents(), set(folder.path.iterdir())
    write, written = pd.DataFrame.to_csv, []

    def write_then_fail(table, *where, **options):
        written.append(write(table, *where, **options))
        if len(written) == 3:
            raise failure

    monkeypatch.setattr(pd.DataFrame, "to_csv", write_then_fail)
    assert folder.status("horizon=2") == 1
    assert len(written) == 3
    assert Results(folder.out).contents() == before
    assert set(folder.path.iterdir()) == beside
    assert "Traceback" not in capsys.readouterr().err


def test_a_second_run_removes_its_stale_tables_and_keeps_other_files(folder):
    assert "strata" in folder.run("strata=old")
    (folder.out / "notes.txt").write_text("mine")
    assert "strata" not in folder.run()
    assert (folder.out / "notes.txt").read_text() == "mine"
