"""The CSV of a table or a chart. The links and the pictures are in test_pages.py."""

import csv

import pytest

import dtrlib as dtr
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
    cells = ["=A1", "@x", "+1.2 (0.1 to 2)", "+1.2", "-3%"]
    table = f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
    assert rows_of(tmp_path, table) == [["'=A1", "'@x", "'+1.2 (0.1 to 2)", "+1.2", "-3%"]]


def drawn(chart):
    titles, *rows = exhibits.chart_rows(exhibits.parse(f"<div><script>{chart.to_json()}</script></div>"))
    return [dict(zip(titles, row, strict=True)) for row in rows]


def test_a_chart_gives_its_numbers_and_not_how_they_are_drawn():
    cohort = cohort_of(stepped_ward(300, 3, 1), 3)
    deaths = cohort.summary()["events"]
    assert {"box": "Within 3 days", "line": f"Death: {deaths} ({deaths / 300:.1%})"} in drawn(cohort.plot())

    weights = dtr.fit_weights(cohort, [dtr.Regime("high", "score >= 2")], treatment_model="score")
    risks = dtr.aalen_johansen(weights)
    (explorer,) = risks.explore(dtr.treated_proportion(weights))
    ends = {row["series"]: row["risk"] for row in drawn(explorer) if row["time"] == 3}
    assert ends == pytest.approx({"high": risks.risk("high"), "Usual care": risks.risk("observed")}, abs=1e-4)
