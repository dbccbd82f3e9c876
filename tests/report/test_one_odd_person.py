"""Under `report.min_count`, neither the age nor the group of the one odd person of a cohort can be worked out."""

import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.special import expit

import dtrlib as dtr
from dtrlib.base.style import Style
from dtrlib.estimators.neighbours import too_close
from dtrlib.workbench.report import paper, supplement
from dtrlib.workbench.report.arms import Arms
from tests.report.reading import BOOK, datasets, read

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning", "ignore:Automatically deduplicated")

PEOPLE, OLDEST, FEWEST = 400, 104, 10


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """The first person is the only one over 90, the only one of their sex, and is never treated."""
    random, rows, folder = np.random.default_rng(1), [], tmp_path_factory.mktemp("odd")
    for person in range(PEOPLE):
        age, sex, treated = (random.integers(40, 90), "FM"[person % 3 > 0], False) if person else (OLDEST, "X", False)
        for day in range(3):
            treated = bool(person) and (treated or random.random() < expit(age / 50 - 3))
            died = random.random() < 0.15 if person else day == 2
            rows.append({"id": person, "day": day, "age": age, "sex": sex, "treated": treated, "died": died})
            if died:
                break
    pd.DataFrame(rows).to_csv(folder / "data.csv", index=False)
    rules = {"never": False, "over 100": "age > 100", "at once": True}
    params = {
        "data": {"path": "data.csv", "id": "id", "time": "day", "treatment": "treated", "event": "died"},
        "horizon": 3,
        "regimes": [{"name": name, "start_when": rule} for name, rule in rules.items()],
        "primary": {"regime": "over 100", "reference": "never"},
        "weights": {"treatment_model": "age", "truncate": {"value": 50}},
        "estimators": ["aj"],
        "strata": ["sex"],
    }
    (folder / "study.yml").write_text(yaml.safe_dump(params))
    return folder / "study.yml"


@pytest.fixture(scope="module")
def plain(odd):
    return dtr.open_study(odd)


@pytest.fixture(scope="module")
def private(odd):
    return dtr.open_study(odd, {"report.min_count": FEWEST})


def giving_the_age(study):
    """The tables and charts that hold the oldest person's chance of a start, or one of their weights."""
    chance = expit(study.table("coefficients")["estimate"].to_numpy() @ [1, OLDEST])
    theirs = [chance, *(1 - chance) ** -np.arange(1.0, 4)]
    charts = {"boxes": study.diagnostics.plot_weights("never"), "fit": study.checks.plot()}
    frames = study.tables() | {name: pd.DataFrame(datasets(it)) for name, it in charts.items()}
    numbers = {name: it.select_dtypes("number").astype(float).to_numpy()[..., None] for name, it in frames.items()}
    return {name for name, values in numbers.items() if np.isclose(values, theirs, rtol=1e-5).any()}


def test_no_extreme_gives_the_oldest_age(plain, private):
    assert giving_the_age(plain) >= {"calibration", "diagnostics", "support", "truncation", "boxes"}
    assert giving_the_age(private) == set()
    assert private.table("curves").equals(plain.table("curves"))


def test_a_hidden_stratum_is_not_the_whole_less_the_others(plain, private):
    assert PEOPLE - plain.table("strata_cv")["people"].sum() == 1
    assert set(private.table("strata")["stratum"]) == {"sex = M"}
    assert private.table("strata_cv")[["train", "test", "people"]].isna().all(axis=None)
    assert any("Nor is the next smallest" in message for message in private.warnings)


def test_of_two_arms_that_differ_by_one_person_only_the_first_is_described(plain, private):
    assert list(plain.table("support")["compatible"].diff())[1] == -1
    assert "withheld" not in plain.table("support")
    assert private.diagnostics.withheld == {"over 100"}
    for name in ("support", "diagnostics", "balance"):
        rows = private.table(name).set_index("regime").filter(regex="compatible|events|weight|effective|before|after")
        assert rows.loc[["over 100"]].isna().all(axis=None)
        assert rows.loc[["never"]].notna().any(axis=None)
    arms = Arms(private.weights, ["never", "over 100"], private.words)
    assert {row[-1] for row in arms.baseline_table(["age"]).rows} == {"hidden"}
    assert "hidden" not in {row[-2] for row in arms.baseline_table(["age"]).rows}
    assert set(arms.follow_up_table().rows[-1][1:]) == {"hidden"}
    assert private.diagnostics.table(["over 100"], events=True).rows[1][1:3] == ["hidden", "hidden"]


def test_no_page_gives_the_largest_weight_or_calls_a_withheld_count_small(private):
    pages = {chapter.short_name: read(chapter.short_name, private) for chapter in BOOK.chapters}
    said = " ".join([*(it.everything() for it in pages.values()), str(paper.adherence(private))])
    assert re.findall(r"[Ll]argest weight (?:is )?[\d–]|The largest is|<10 (?:of 400|people were)|\bnan\b", said) == []
    assert "are not counted or described" in pages["weights"].said
    assert '"count": "hidden"' in pages["aalen-johansen"].everything()
    assert paper.main_table(private).rows[0][:2] == ["over 100", "hidden"]
    assert "nan" not in repr(supplement.balance(private))


def test_groups_that_are_kept_are_the_same_or_far_apart():
    groups = np.arange(200) < np.random.default_rng(0).integers(FEWEST, 200, (60, 1))
    close = too_close(groups, np.zeros((60, 1)), FEWEST, described=1)
    assert not any(0 < (one ^ other).sum() < FEWEST for one, other in combinations(groups[~close], 2))
    assert all(any(0 < (one ^ other).sum() < FEWEST for other in groups[~close]) for one in groups[close])
    assert list(too_close(groups[[0, 0, 0]], np.array([[50], [50], [51]]), FEWEST, described=0)) == [False, False, True]


@pytest.mark.parametrize(("cycling", "hidden"), [(4, True), (12, False)])
def test_many_stops_of_a_few_people_are_withheld(cycling, hidden):
    courses = [[1, 0] * 4] * cycling + [[1] * 4 + [0] * 4] * 40 + [[0] * 8] * 60
    rows = [
        {"id": person, "day": day, "on": on, "ill": person < 70, "died": day == 7 and person % 2}
        for person, course in enumerate(courses)
        for day, on in enumerate(course)
    ]
    cohort = dtr.Cohort(pd.DataFrame(rows), id="id", time="day", treatment="on", event="died", horizon=8)
    cohort = cohort.with_stops()
    cohort.style = Style(min_count=FEWEST)
    rule = dtr.Regime("a day at a time", "ill", stop_when="periods_on >= 1", restart="rule")
    support = dtr.diagnose(dtr.fit_weights(cohort, [rule], treatment_model="1", stop_model="1", restart_model="1"))
    assert support.summary()["stopped"][0] == 4 * cycling
    assert (str(4 * cycling) not in support.table_stops().rows[0]) == hidden


def test_a_small_fold_is_not_the_whole_less_the_others(private):
    folds = pd.DataFrame({"repeat": 1, "fold": range(4), "train": 0.5, "test": 0.5, "people": [1, 1, 30, 40]})
    assert list(private.disclosure.table(folds)[["people", "test"]].notna().any(axis=1)) == [False, False, False, True]
    assert private.words.parts([1, 1, 30, 40]) == ["<10", "<10", "hidden", "40"]
