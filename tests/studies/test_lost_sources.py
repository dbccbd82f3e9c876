"""A rule that rests on a source with no records is refused, however it spells the variable."""

import pytest

import dtrlib as dtr
from dtrlib.workbench.studies.inputs import make_cohort, read_source, require_rule_sources
from dtrlib.workbench.studies.params import Params
from tests.data.records import hospital

pytestmark = pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")


def require(folder, rule):
    for name, table in hospital.tables(stays=[(1, 35, "home"), (2, 35, "dead")], drug=[(1, 5)]).items():
        table.to_csv(folder / name, index=False)
    gone = {"last": "gone", "otherwise": 0}
    records = hospital.section(
        root=folder,
        sources={
            "gone": hospital.SOURCES["lab"] | {"where": "value > 99"},
            "treated": hospital.SOURCES["treated"] | {"duration": "5h"},
        },
        variables={
            "lactate (max)": gone,
            "urine output": gone,
            "high": gone,
            "ward": {"category": "status"},
            "on it": {"running": "treated"},
        },
    )
    regimes = [{"name": "rule", "start_when": rule}]
    params = Params(records=records, horizon=3, regimes=regimes, weights={"treatment_model": "1"})
    source = read_source(params)
    require_rule_sources(params, source, make_cohort(params, source))


@pytest.mark.parametrize("name", ["`lactate (max)`", "`urine output`", "urine output", "high"])
def test_a_rule_that_has_lost_its_measurements_is_refused(tmp_path, name):
    with pytest.raises(dtr.InputError, match=r"The rule 'rule' needs .* but a source has no records"):
        require(tmp_path, f"{name} > 4")


def test_text_in_quotes_is_no_variable(tmp_path):
    require(tmp_path, "ward == 'high'")


def test_the_treatment_itself_is_known_in_backticks_too(tmp_path):
    with pytest.raises(dtr.InputError, match="on it is the treatment itself"):
        require(tmp_path, "`on it` == 1")
