"""A study that is packed and read in blocks, as a long one is, gives the tables of one that is held whole."""

import warnings

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import dtrlib as dtr
from dtrlib.base import packed
from dtrlib.base.matrices import PackedMatrix
from dtrlib.models.packed_design import PackedDesign
from dtrlib.workbench.command.cli import app
from dtrlib.workbench.data.simulated.registry import simulate_registry
from tests.data.test_trials import TABLE, TRIALS, saved, shape, study
from tests.shared import ROOT
from tests.ward import assert_close, ward, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


def whole_and_packed(make, block=499):
    whole = make()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packed, "LONG", 0)
        patch.setattr(packed, "BLOCK", block)
        patch.setattr("dtrlib.models.terms._SAMPLE", 200)
        patch.setattr("dtrlib.models.packed_design._SAMPLE", 200)
        return whole, make()


def assert_same_study(whole, ours):
    assert isinstance(ours.weights.treatment.model.design, PackedDesign)
    assert any(packed.is_packed(column) for _, column in ours.source.table.items())
    assert ours.warnings == whole.warnings
    for name, table in whole.tables().items():
        pd.testing.assert_frame_equal(ours.table(name), table, rtol=1e-6, atol=1e-8, obj=name)


@pytest.mark.parametrize("name", ["periods", "start-stop", "one row", "records"])
def test_trials_of_every_shape(name, tmp_path, monkeypatch):
    monkeypatch.setattr("tests.data.test_trials.TABLE", TABLE.astype({"score": float, "old": float}))
    keys = {"trials": TRIALS, "bootstrap": {"replicates": 3}, "robustness": {"leave_out": True}}
    keys |= shape(name, tmp_path)
    assert_same_study(*whole_and_packed(lambda: study(tmp_path, **keys)))


@pytest.mark.parametrize("apart", [0, 0.25])
def test_trials_in_imputations_that_have_the_same_values_or_others(apart, tmp_path):
    keys = shape("periods", tmp_path)
    copies = (TABLE.assign(score=TABLE["score"] + apart * copy, old=1.0 * TABLE["old"], imp=copy) for copy in (1, 2))
    keys["data"] |= {"path": saved(tmp_path, "t.csv", pd.concat(copies).astype({"score": float})), "imputation": "imp"}
    assert_same_study(*whole_and_packed(lambda: study(tmp_path, trials=TRIALS, **keys)))


@pytest.fixture(scope="module")
def registry(tmp_path_factory):
    root = tmp_path_factory.mktemp("registry")
    for name, table in simulate_registry(500).items():
        saved(root, name, table)
    return {"records.root": str(root), "trials": 4, "records.entry": "ldl >= 3", "horizon": 36, "contrasts.times": [36]}


@pytest.mark.parametrize(
    "keys",
    [
        {"report.min_count": 3, "msm.baseline": ["sex"], "msm.formula": "regime * time + sex"},
        {"records.step": None, "records.variables.ldl.window": "1y", "data.missing": {"ldl": {"value": 3}}},
    ],
)
def test_a_registry_with_losses(keys, registry):
    keys = registry | keys | {"estimators": ["aj", "msm"], "cv.estimator": "aj", "robustness.leave_out": False}
    whole, ours = whole_and_packed(lambda: dtr.open_study(ROOT / "params" / "registry.yml", keys), block=2999)
    assert_same_study(whole, ours)
    assert ours.source.sha256 == whole.source.sha256
    pd.testing.assert_frame_equal(ours.source.prepared.variables, whole.source.prepared.variables)


def test_the_table_is_written_out_as_numbers(registry, tmp_path):
    def prepared():
        settings = [f"--set={key}={value}" for key, value in registry.items()]
        command = ["prepare", str(ROOT / "params" / "registry.yml"), "--out", str(tmp_path / "table.csv"), *settings]
        assert CliRunner().invoke(app, command).exit_code == 0
        return (tmp_path / "table.csv").read_text()

    whole, ours = whole_and_packed(prepared)
    assert ours == whole


def with_rare_values():
    """Each is in a few rows that an evenly spaced sample would miss."""
    table = ward(1500).reset_index(drop=True)
    first = table.query("day == 0")
    rare = [*first.query("treated == 1").index[:2], *first.query("treated == 0").index[:2]]
    table = table.assign(site=np.where(table.index.isin(rare), "rare", table["sex"]))
    return table.assign(flag=1 * table.index.isin(rare), twice=2 * table["score"])


@pytest.mark.parametrize(
    "terms",
    [
        "time + site + score",
        "C(flag) + C(time) + scale(noise)",
        "C(flag * 2) + poly(noise, 2) + center(score)",
        "bs(noise, knots=[0]) + bs(noise * score, df=3)",
        "bs(scale(noise), df=4) + lag(score)",
        "score + twice + flag",
    ],
)
def test_a_formula_learns_every_level_and_the_whole_range(terms):
    table = with_rare_values()
    whole, ours = whole_and_packed(lambda: weights_of(table, treatment_model=terms))
    assert ours.treatment.model.design.names == whole.treatment.model.design.names
    assert_close(ours.treatment.fitted[:], whole.treatment.fitted, 1e-7)


def test_separation_is_reported_alike():
    table = ward(1500)
    table["spared"] = 1 * ((table["noise"] > 1.5) & (table["treated"] == 0))

    def said():
        with warnings.catch_warnings(record=True, action="always") as caught:
            weights_of(table, treatment_model="time + score + spared")
        return [str(each.message) for each in caught]

    whole, ours = whole_and_packed(said)
    assert ours == whole
    assert "separation on 'spared'" in whole[0]


def test_newton_does_not_overshoot_on_a_rare_strong_term(monkeypatch):
    flag = np.arange(2000) < 20
    happened = np.where(flag, np.arange(2000) % 10 > 0, np.arange(2000) % 100 == 50).astype(float)
    matrix = PackedMatrix([packed.Packed.of(np.ones(2000)), packed.Packed.of(flag * 1.0)])
    design = PackedDesign.of(matrix, ["Intercept", "flag"], "The model")

    def fit():
        start = np.linalg.solve(design.to_terms, [-6, 0])
        return design.fit(lambda rows: (happened[None, rows], np.ones((1, 2000))[:, rows]), start)[0]

    assert_close(design.log_odds(fit(), [0, -1]), np.log([9, 20 / 1960]), 1e-8)
    monkeypatch.setattr("dtrlib.models.logistic.MAX_ITERATIONS", 2)
    with pytest.raises(dtr.InputError, match="did not converge"):
        fit()


def test_a_failed_check_of_too_many_rows_keeps_its_flag(monkeypatch):
    chosen = dtr.select(dtr.aalen_johansen(weights_of(ward(3000), treatment_model="time")))
    assert chosen.check_models().to_frame().query("failed")["shift"].notna().all()
    monkeypatch.setattr("dtrlib.inference.misfit._MOST_ROWS", 100)
    checks = chosen.check_models()
    assert checks.to_frame().query("failed")["flagged"].all()
    assert "not yet known" in repr(checks.describe())
