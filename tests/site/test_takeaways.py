"""The CSV of a table or a chart. The links and the pictures are in test_pages.py."""

import csv
from dataclasses import replace

import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.display import plots, summaries
from dtrlib.display.frames import at_horizon
from dtrlib.display.words import Words
from dtrlib.workbench.site import exhibits
from dtrlib.workbench.site.takeaways import offer
from tests.ward import cohort_of, stepped_ward


def rows_of(site, table):
    (site / "page.html").write_text(f'<main><div id="tbl-a"><table>{table}</table></div></main>', encoding="utf-8")
    for _ in range(2):
        offer(site, [site / "page.html"])
    assert (site / "page.html").read_text(encoding="utf-8").count("exhibits/tbl-a.csv") == 1
    return list(csv.reader((site / "exhibits/tbl-a.csv").read_text(encoding="utf-8-sig").splitlines()))


def test_spanning_cells_and_notes_keep_the_columns_in_line(tmp_path):
    table = (
        '<tr><th rowspan="2">Rule</th><th colspan="2">Risk</th></tr><tr><th>Low<br>end</th><th>High</th></tr>'
        '<tr><td>a †</td><td>&lt;5</td><td>2</td></tr><tr><td colspan="3">† Thin.</td></tr>'
    )
    expected = [["Rule", "Risk", ""], ["", "Low end", "High"], ["a †", "<5", "2"], ["† Thin.", "", ""]]
    assert rows_of(tmp_path, table) == expected


def test_a_spreadsheet_runs_no_cell_and_still_reads_numbers(tmp_path):
    numbers = ["+0.38", "-3%", "+1.2 (−0.1 to +2.0)", "+1,200.5 (+3 to +2e+06) †"]
    texts = ["=A1", "@x", "+1+A1", "-1 (A1 to 2)", "+1.2 (0 to 2)+A1", "-.", "-two"]
    table = f"<tr>{''.join(f'<td>{cell}</td>' for cell in numbers + texts)}</tr>"
    assert rows_of(tmp_path, table) == [[*numbers, *(f"'{text}" for text in texts)]]


def drawn(chart):
    html = f"<div><script>{chart.to_json(sort_keys=False)}</script></div>"
    titles, *rows = exhibits.chart_rows(exhibits.parse(html))
    return pd.DataFrame(rows, columns=titles)


@pytest.fixture(scope="module")
def cohort():
    return cohort_of(stepped_ward(300, 3, 1), 3)


@pytest.fixture(scope="module")
def weights(cohort):
    regimes = dtr.regime_grid("{x}, {y}", "score >= x and score < y", x=[1, 2], y=[8, 9])
    return dtr.fit_weights(cohort, regimes, treatment_model="score")


def test_the_flow_diagram_gives_its_lines_and_not_their_places(cohort):
    deaths = cohort.summary()["events"]
    line = {"Box": "Within 3 days", "Line": f"Death: {deaths} ({deaths / 300:.1%})"}
    assert line in drawn(cohort.plot()).to_dict("records")


def test_every_row_of_a_chart_is_labelled_and_every_column_has_a_title(weights):
    risks, treated, checks = dtr.aalen_johansen(weights), dtr.treated_proportion(weights), dtr.diagnose(weights)
    charts = [risks.plot(), risks.plot_forest(), risks.plot_thresholds(), *risks.explore(treated), treated.plot()]
    charts += [treated.plot_against(risks), checks.plot(), checks.plot_weights("2, 9")]
    for rows in map(drawn, [*charts, weights.check_models().plot(), risks.plot_thresholds(crossed=True)]):
        assert all(title[0].isupper() for title in rows)
        assert rows.iloc[:, 0].notna().all()
        assert not rows.duplicated().any()


def test_a_chart_gives_its_numbers(weights):
    risks = dtr.aalen_johansen(weights)
    (explorer,) = risks.explore(dtr.treated_proportion(weights))
    for chart in (explorer, risks.plot()):
        rows = drawn(chart).dropna(subset="Risk of death")
        ends = rows[rows["Days since entry"] == 3].set_index("Rule")["Risk of death"]
        assert list(ends[["2, 9", "Usual care"]]) == pytest.approx(
            [risks.risk("2, 9"), risks.risk("observed")], abs=1e-4
        )


def test_subgroups_go_by_the_labels_of_their_columns(weights):
    words = replace(Words.of_cohort(weights.cohort), columns={"ckd": "Kidney disease", "age": "Age, years"})
    name, label = "ckd = 1, age = 60, sex = ckd", "Kidney disease = 1, Age, years = 60, sex = ckd"
    rows = dtr.aalen_johansen(weights).to_frame().assign(stratum=name, estimator="aj")
    assert set(drawn(plots.subgroup_curves(rows, words, {name: []}))["Subgroup"]) == {label}
    assert summaries.subgroups({name: {"aj": ("2, 9", at_horizon(rows))}}, [300], {name: []}, words).rows[0][0] == label


def test_a_count_that_a_chart_hides_is_hidden_in_its_rows(weights):
    risks = dtr.aalen_johansen(weights)
    words = replace(Words.of_cohort(weights.cohort), min_count=250)
    chart = plots.risk_curves(risks.to_frame(), words, ["2, 9"], at_risk=dtr.diagnose(weights).to_frame())
    counts = set(drawn(chart)["At risk and following the rule"].dropna())
    assert {"300", "<250"} <= counts
    assert all(int(count) >= 250 for count in counts - {"<250"})


@pytest.mark.parametrize("steps", [1, 4])
def test_the_numbers_at_risk_count_those_who_reach_each_time(steps):
    table = stepped_ward(300, 3, steps, loss=True)
    cohort = cohort_of(table, 3, steps_per_period=steps)
    weights = dtr.fit_weights(cohort, [dtr.Regime("never", False)], treatment_model="score", loss_model="1")
    rows = drawn(dtr.aalen_johansen(weights).plot())
    through = table[(table["day"] % steps == steps - 1) & (table[["died", "home", "lost"]].sum(axis=1) == 0)]
    expected = [[300, *each.groupby("day").size()] for each in (through.query("treated == 0"), through)]
    assert list(map(int, rows["At risk and following the rule"].dropna())) == [*expected[0], *expected[1]]
