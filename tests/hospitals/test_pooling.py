import json

import numpy as np
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.inference.sites import spread
from tests.hospitals.sites import STUDY, exported, site
from tests.ward import assert_close, pick, ward

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")

SIZES = {"north": 600, "east": 900, "south": 2500}
SHARES = np.array([*SIZES.values()]) / sum(SIZES.values())
PRIMARY = {"regime": "from 1", "reference": "from 9"}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    root = tmp_path_factory.mktemp("sites")
    return [exported(root / name, people=size, seed=size, primary=PRIMARY) for name, size in SIZES.items()]


@pytest.fixture(scope="module")
def studies(files):
    return [dtr.open_study(file.with_suffix("") / "params.yml") for file in files]


@pytest.fixture(scope="module")
def tables(files):
    return dtr.pool(files).tables()


@pytest.mark.parametrize(("name", "keys"), [("curves", []), ("contrasts", ["reference", "measure"])])
def test_sites_count_by_their_size(name, keys, tables, studies):
    ours = tables[name].query("measure == 'difference'") if keys else tables[name]
    ours = ours.set_index(["regime", "estimator", "outcome", "time", *keys])
    each = [study.table(name).set_index(ours.index.names).loc[ours.index] for study in studies]
    assert set(ours.index.unique("time")) == {2, 4}
    assert_close(ours["estimate"], SHARES @ [it["estimate"] for it in each], 1e-8)
    assert_close(ours["se"], np.sqrt(SHARES**2 @ [it["se"] ** 2 for it in each]), 1e-7)


@pytest.mark.parametrize("name", ["curves", "contrasts", "best", "cv", "primary", "selection"])
def test_the_tables_have_the_columns_of_one_study(name, tables, studies):
    assert set(studies[0].table(name)) <= set(tables[name])


def test_the_primary_contrast_and_the_choice(tables):
    plain = tables["contrasts"].query("regime == 'from 1' and reference == 'from 9' and estimator == 'aj'")
    plain = plain.query("outcome == 'event' and time == 4")
    assert_close(tables["primary"][["estimate", "lower", "upper"]], plain[["estimate", "lower", "upper"]])
    best = tables["best"].iloc[1]
    assert best["regime"] == tables["selection"].set_index("regime")["risk"].idxmin()
    assert best["upper"] - best["lower"] > best["naive_upper"] - best["naive_lower"]


def test_each_site_is_left_out_in_turn(tables, studies):
    risks = pd.DataFrame([study.lead.standings() for study in studies])
    for place, row in tables["cv"].iterrows():
        others = risks.mul(SHARES, axis=0).drop(place).sum() / (1 - SHARES[place])
        assert (row["fold"], row["regime"]) == ([*SIZES][place], others.idxmin())
        assert_close([row["train"], row["test"]], [others.min(), risks.loc[place, row["regime"]]], 1e-8)


def test_the_spread_between_sites_by_hand():
    # With equal errors, the variance between sites is that of the estimates less that of one.
    found = spread(np.array([-0.03, 0.0, 0.03, 0.0]), np.full(4, 0.01), 0.95)
    assert found["tau"] == pytest.approx(np.sqrt(0.0006 - 0.0001), rel=1e-4)
    assert found["prediction_upper"] == pytest.approx(4.302653 * np.sqrt(0.0005 + 0.0006 / 4), rel=1e-4)
    assert spread(np.zeros(3), np.ones(3), 0.95)["tau"] == 0


def test_an_export_does_not_grow_with_the_people_and_names_no_path(files):
    small, _, large = (file.read_text() for file in files)
    assert len(large) < 1.1 * len(small) < 12_000
    assert "ward.csv" not in large
    assert json.loads(large)["min_count"] == 10


@pytest.mark.parametrize(
    ("people", "message"), [(30, "fewer than 50 people"), (400, "fewer than 10 people have the event")]
)
def test_a_site_that_is_too_small_is_refused(people, message, tmp_path):
    table = ward(people, 4)
    rare = table["died"].cumsum() > 6
    with pytest.raises(dtr.InputError, match=f"too small for a safe export.*{message}"):
        exported(
            tmp_path / "small",
            table=table.assign(died=table["died"].mask(rare, 0), home=table["home"] | (rare & table["died"])),
        )
    assert not (tmp_path / "small.json").exists()


def test_a_time_that_would_give_a_small_count_away_is_left_out(tmp_path):
    table = ward(900, 4)
    late = (table["day"] == 3) & (table["died"] == 1)
    table.loc[table.index[late][3:], "died"] = 0
    with pytest.warns(dtr.AnalysisWarning, match="leaves out the event risks at time 3"):
        file = exported(tmp_path / "a", table=table, contrasts={"times": [2, 3]})
    assert {it["time"] for it in json.loads(file.read_text())["risks"] if it["outcome"] == "event"} == {2, 4}


def test_sites_may_differ_in_columns_models_and_the_order_of_regimes(files, tmp_path):
    table = ward(700, 4, seed=5).rename(columns={"score": "Severity", "died": "dead"})
    keys = {
        "data": STUDY["data"] | {"event": "dead"},
        "regimes": [{"name": "from {x}", "start_when": "Severity>=x", "grid": {"x": [9, 2, 1]}}],
        "weights": {"treatment_model": "Severity + old"},
        "primary": PRIMARY,
    }
    with pytest.warns(dtr.AnalysisWarning, match="columns of different names"):
        tables = dtr.pool([files[0], exported(tmp_path / "west", table=table, **keys)]).tables()
    own = [pick(tables["sites"], site=name, regime="from 9", estimator="aj", time=4) for name in ("north", "west")]
    assert_close(pick(tables["curves"], regime="from 9", estimator="aj", time=4), np.average(own, 0, [600, 700]))
    assert "Severity + old" in set(tables["settings"]["value"])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizon": 3, "contrasts": {}}, "the horizon is 4 in one and 3 in the other"),
        ({"labels": {"period": "week"}}, "the period is day in one and week"),
        ({"labels": {"event": "stroke"}}, "outcome's name is death in one and stroke"),
        ({"data": STUDY["data"] | {"event": "home", "competing": "died"}}, "is the competing event of the other"),
        ({"regimes": [STUDY["regimes"][0] | {"grid": {"x": [1, 3, 9]}}]}, "only one has the regime 'from 2'"),
        ({"regimes": [STUDY["regimes"][0] | {"start_when": "score > x"}]}, "'from 1' has another start_when"),
        ({"regimes": [STUDY["regimes"][0] | {"grace": 1}]}, "'from 1' has another grace"),
    ],
)
def test_another_question_is_refused_by_name(keys, message, files, tmp_path):
    other = exported(tmp_path / "odd", seed=7, **{"primary": PRIMARY, "estimators": ["aj"]} | keys)
    with pytest.raises(dtr.InputError, match=rf"north\.json and .*odd\.json answer different questions: .*{message}"):
        dtr.pool([files[0], other])


def test_a_site_given_twice_is_refused_whatever_its_file_and_models(files, tmp_path):
    params = site(tmp_path, table=ward(600, 4, 600)[::-1], primary=PRIMARY, weights={"treatment_model": "score"})
    dtr.export(params, tmp_path / "again.json", site="Elsewhere")
    for second in (files[0], tmp_path / "again.json"):
        with pytest.raises(dtr.InputError, match="given twice"):
            dtr.pool([*files, second])


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:900], "not whole JSON"),
        (lambda text: "[]", "lacks export_format"),
        (lambda text: text.replace('"people": 600', '"people": 6000'), "do not match its checksum"),
        (lambda text: text.replace('"values": [', '"values": [0.5, ', 1), "a value for each regime"),
        (lambda text: text.replace('"export_format": 1', '"export_format": 2'), "later dtrlib"),
    ],
)
def test_a_damaged_file_is_refused_by_name(damage, message, files, tmp_path):
    (tmp_path / "bad.json").write_text(damage(files[0].read_text()))
    with pytest.raises(dtr.InputError, match=rf"bad\.json.*{message}"):
        dtr.pool([tmp_path / "bad.json", files[1]])


def test_a_regime_that_one_site_cannot_estimate_is_not_pooled(tmp_path):
    regimes = [*STUDY["regimes"], {"name": "at once", "start_when": True}]
    table = ward(900, 4, seed=3)
    table = table[~table["person"].isin(table.query("day == 0 and treated == 1")["person"][4:])]
    files = exported(tmp_path / "a", regimes=regimes), exported(tmp_path / "b", table=table, regimes=regimes)
    with pytest.warns(dtr.AnalysisWarning, match="cannot estimate them: 1, such as 'at once'"):
        tables = dtr.pool(files).tables()
    assert "at once" not in set(tables["curves"]["regime"])
    assert set(tables["sites"].query("regime == 'at once'")["site"]) == {"a"}
