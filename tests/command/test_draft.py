import pandas as pd
import pytest

from dtrlib.workbench.command.draft import draft_params
from dtrlib.workbench.studies.yaml_file import parse_value, read_yaml
from tests.data.cohorts import HORIZON, small_cohort
from tests.shared import shared


@pytest.fixture
def draft(tmp_path):
    def draft(table):
        data_file, params_file = tmp_path / "my data #2.csv", tmp_path / "params" / "study.yml"
        table.to_csv(data_file, index=False)
        params_file.parent.mkdir(exist_ok=True)
        text = draft_params(data_file, params_file)
        params_file.write_text(text, encoding="utf-8")
        return read_yaml(params_file), " ".join(text.replace("#", "").split())

    return draft


def test_a_plain_cohort_is_drafted_whole(draft):
    params, text = draft(small_cohort())
    assert params["data"] == {
        "path": "../my data #2.csv",
        "id": "stay",
        "time": "day",
        "treatment": "rrt",
        "event": "died",
        "competing": "discharged",
    }
    assert params["horizon"] == HORIZON
    assert params["regimes"][0]["start_when"] == "ph < x"
    assert params["weights"] == {"treatment_model": "time + age + unit + ph"}
    assert "TO DO:" not in text


def test_content_finds_roles_but_cannot_tell_two_endings_apart(draft):
    names = {"stay": "Fall", "day": "Tag", "rrt": "Dialyse", "died": "tot", "discharged": "entlassen"}
    params, text = draft(small_cohort().rename(columns=names))
    data = params["data"]
    assert [data[role] for role in ("id", "time", "treatment")] == ["Fall", "Tag", "Dialyse"]
    assert (data["event"], data["competing"]) == (None, None)
    assert "It may be tot or entlassen" in text


def test_an_unexplained_ending_is_neither_competing_nor_lost(draft):
    params, text = draft(small_cohort().rename(columns={"discharged": "moved"}))
    assert (params["data"]["competing"], params["data"]["lost"]) == (None, None)
    assert "It may be moved" in text
    assert "moved" not in params["weights"]["treatment_model"]


def test_early_ends_are_not_declared_lost(draft):
    params, text = draft(small_cohort().drop(columns="discharged"))
    assert "incomplete" not in params["data"]
    assert "TO DO: follow-up ends before the horizon" in text


def test_outcome_codes_are_listed_for_the_user_to_explain(draft):
    table = small_cohort()
    params, text = draft(table.assign(status=table.pop("died") + 2 * table.pop("discharged")))
    assert params["data"]["event"] is None
    assert "what the codes of status mean: 0, 1, 2" in text


def test_unusable_columns_are_left_out_with_a_reason(draft):
    table = small_cohort()
    table = table.assign(
        site="A",
        lactate=table["ph"].mask(table["day"] == 1),
        nights=table.groupby("stay")["day"].transform("size"),
        name="Patient " + table["stay"].astype(str),
        hospital_death=table.groupby("stay")["died"].transform("max"),
    )
    params, text = draft(table)
    assert params["data"]["event"] == "died"
    assert params["weights"]["treatment_model"] == "time + age + unit + ph"
    for name in ("site", "lactate", "nights", "name", "hospital_death"):
        assert f"Left out: {name} (" in text


def test_awkward_names_are_quoted(draft):
    params, _ = draft(small_cohort().rename(columns={"ph": "pH: min", "age": "time", "unit": "in"}))
    assert params["data"]["time"] == "day"
    assert params["weights"]["treatment_model"] == "time + `time` + `in` + `pH: min`"
    assert params["regimes"][0]["start_when"] == "`pH: min` < x"


def test_intervals_are_recognised(draft):
    table = small_cohort()
    day = table.pop("day")
    params, _ = draft(table.assign(tstart=7 * day, until=7 * day + 7))
    assert params["data"]["start_stop"] == {"start": "tstart", "stop": "until", "period": 7}
    assert params["horizon"] == HORIZON


def test_a_table_of_another_kind_gets_only_things_to_do(draft):
    params, text = draft(pd.DataFrame({"colour": ["red", "blue"], "size": [1.5, 2.5]}))
    assert [params["data"][role] for role in ("id", "time", "treatment", "event")] == [None] * 4
    assert "For one row a person, give data.one_row" in text


def test_a_file_that_needs_a_key_gets_a_draft_in_which_to_set_it(tmp_path):
    (tmp_path / "t.csv").write_text("id,unit\n1,Хирургия\n", encoding="cp1251")
    text = draft_params(tmp_path / "t.csv", tmp_path / "study.yml")
    assert "TO DO: t.csv, line 2" in text
    assert parse_value(text)["data"] == {"path": "t.csv"} | dict.fromkeys(
        ["encoding", "id", "time", "treatment", "event"]
    )


def test_rows_30_days_apart_get_a_horizon_in_periods(draft):
    params, _ = draft(small_cohort().eval("day = 30 * day"))
    assert (params["data"]["time"], params["horizon"]) == ("day", HORIZON)


def test_imputations_are_recognised(draft):
    params, _ = draft(pd.concat(small_cohort().assign(**{".imp": j, ".id": lambda it: it.index}) for j in (1, 2)))
    assert (params["data"]["imputation"], params["data"]["id"], params["data"]["time"]) == (".imp", "stay", "day")
    assert params["weights"] == {"treatment_model": "time + age + unit + ph"}


def test_one_row_a_person_leaves_a_doubtful_time_to_the_user(draft):
    table = pd.DataFrame({"last_day": range(20, 80), "dead": [0, 1] * 30})
    early = (table["last_day"] - 15).where(table.index % 3 == 0)
    params, text = draft(table.assign(stent_day=early, relapse_day=early + 1))
    assert params["data"]["one_row"] == {"period": 3, "treated_at": None, "ended_at": "last_day"}
    assert "It may be stent_day or relapse_day" in text


@pytest.mark.parametrize(
    ("name", "times", "event", "model"),
    [
        ("jasa", ("accept.dt", "tx.date", "fu.date"), "fustat", "time + surgery + age"),
        ("myeloid", (None, "txtime", "futime"), "death", "time + trt + sex"),
    ],
)
def test_the_classic_tables_of_one_row_a_person(draft, name, times, event, model):
    params, _ = draft(pd.read_csv(shared(f"data/classic/{name}.csv")))
    assert tuple(map(params["data"]["one_row"].get, ("started_at", "treated_at", "ended_at"))) == times
    assert (params["data"]["event"], params["weights"]["treatment_model"]) == (event, model)
