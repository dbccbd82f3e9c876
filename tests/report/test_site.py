"""The packaged book, built by the command and read in a browser."""

import base64
import csv
import json
import re

import nbclient
import nbformat
import pandas as pd
import pytest

import dtrlib as dtr
from dtrlib.workbench.command.cli import main
from tests.report.studies import EVERYTHING, HOSTILE, words_on, write_study
from tests.site.books import QUARTO
from tests.site.browser import audit, offline_page, visit
from tests.site.test_word import Document

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::dtrlib.AnalysisWarning")]


@pytest.fixture(scope="module", params=["sphinx", QUARTO])
def site(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    params = write_study(folder, dtr.Scenario(loss=0.03), **EVERYTHING)
    options = ["--renderer", request.param, "--format", "docx", "--jobs", "1"]
    assert main(["report", str(params), "--out", str(folder / "site"), *options]) == 0
    return folder / "site"


def test_every_page_works_offline_and_on_a_phone(site):
    assert audit(site, patience=60) == []


def test_the_front_page_states_the_numbers_of_the_tables(site):
    best = pd.read_csv(site / "downloads" / "best.csv").set_index("measure")
    front = words_on(site / "index.html")
    assert f"“{best['regime'].iloc[0]}”" in front
    assert f"Its risk was {best.loc['risk', 'estimate']:.1%}" in front
    limits = re.search(r"90% interval (\S+) to (\S+),", front.replace("−", "-")).groups()
    assert list(map(float, limits)) == pytest.approx(100 * best.loc["difference", ["lower", "upper"]], abs=0.05)
    assert not [page.name for page in site.rglob("*.html") if "95%" in words_on(page)]


def test_the_downloads_are_the_bytes_that_run_writes(site):
    assert main(["run", str(site.parent / "study.yml"), "--out", str(site.parent / "tables"), "--jobs", "1"]) == 0
    written = {file.name: file.read_bytes() for file in (site.parent / "tables").glob("[!.]*")}
    assert written == {file.name: file.read_bytes() for file in (site / "downloads").iterdir()}


def test_nothing_names_a_person_or_this_machine(site):
    secrets = re.compile(rb"SECRET|Private\d|" + re.escape(str(site.parent).encode()))
    assert secrets.search((site.parent / "cohort.csv").read_bytes())
    for file in filter(lambda path: path.is_file() and path.name != "vega.js", site.rglob("*")):
        content = file.read_bytes()
        pictures = map(base64.b64decode, re.findall(rb"svg\+xml;base64,([\w+/=]+)", content))
        assert not any(map(secrets.search, [content, *pictures])), file
    assert not any(map(secrets.search, Document(site / "report.docx").parts.values()))


def test_the_word_file_holds_every_figure_and_each_table_as_the_site_shows_it(site):
    document = Document(site / "report.docx")
    assert len(document.all("drawing")) == len(list(site.glob("exhibits/fig-*.png"))) > 15
    in_word = {" ".join(cell.split()) for table in document.tables() for row in table for cell in row}
    for file in site.glob("exhibits/tbl-*.csv"):
        rows = list(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))
        # A note fills only its first cell, and in Word stands beneath the table.
        assert {cell.removeprefix("'") for row in rows if any(row[1:]) for cell in row if cell} <= in_word, file


def test_the_users_text_appears_as_typed(site):
    with offline_page() as page:
        visit(page, site / "index.html", patience=60)
        assert f"Title {HOSTILE}" in page.title()
        for kind in ("Credit", "drug", "event"):
            assert f"{kind} {HOSTILE}" in page.inner_text("main")
        assert f"Risk of event {HOSTILE}" in page.text_content(".dtr-chart svg")
        visit(page, site / "chapters" / "01-data.html", patience=60)
        assert f"admission: {HOSTILE}" in page.inner_text("#tbl-baseline")


def test_a_slider_shows_another_rule_with_its_own_numbers(site):
    curves = pd.read_csv(site / "downloads" / "curves.csv").query(
        "estimator == 'aj' and outcome == 'event' and time == 8"
    )
    treated = pd.read_csv(site / "downloads" / "treated.csv").query("time == 7")
    with offline_page() as page:
        visit(page, site / "chapters" / "04-aalen-johansen.html", patience=60)
        chart = page.locator(".dtr-chart:has(input[name=threshold0])")
        for x, y in ((7.25, 12), (7.1, 30)):
            chart.locator("input[name=threshold0]").fill(str(x))
            chart.locator("input[name=threshold1]").fill(str(y))
            risk, share = (it.set_index("regime").loc[f"{x} {y} {HOSTILE}", "estimate"] for it in (curves, treated))
            chart.get_by_text(re.compile(rf"Risk {risk:.1%} .*; {share:.1%} treated")).wait_for()
            assert f"{x} {y} " in chart.locator("svg").text_content()


def test_a_click_on_the_legend_shows_that_rules_interval(site):
    with offline_page() as page:
        visit(page, site / "chapters" / "04-aalen-johansen.html", patience=60)
        bands = page.locator("#fig-curves .mark-area path[opacity='0.16']")
        assert bands.count() == 0
        page.locator("#fig-curves .role-legend-label text").last.click(force=True)
        bands.wait_for(state="attached")
        assert bands.get_attribute("fill") == "#595959"


def test_a_published_notebook_runs_again_where_it_lies(site):
    notebook = nbformat.read(site / "notebooks" / "07-treated.ipynb", as_version=4)
    before = [cell.outputs for cell in notebook.cells if "treated.table" in cell.source]
    notebook.cells = [cell for cell in notebook.cells if ".plot" not in cell.source]
    nbclient.execute(notebook, cwd=site / "notebooks")
    after = [cell.outputs for cell in notebook.cells if "treated.table" in cell.source]
    assert json.dumps(after[0][0].data["text/html"]) == json.dumps(before[0][0].data["text/html"])


def test_a_study_without_the_optional_parts_is_taught_them_and_shows_none(tmp_path):
    table = dtr.simulate_aki(900, days=5, seed=3).rename(columns={"rrt": "A", "stay": "id", "day": "t"})
    table.assign(Y=table["died"] | table["discharged"]).to_csv(tmp_path / "plain.csv", index=False)
    data = {"path": "plain.csv", "id": "id", "time": "t", "treatment": "A", "event": "Y"}
    params = write_study(tmp_path, data=data, horizon=5, estimators=["aj"], robustness={"truncation_percentiles": []})
    assert main(["report", str(params), "--out", str(tmp_path / "site"), "--renderer", "sphinx"]) == 0

    pages = {page.stem: words_on(page) for page in (tmp_path / "site").rglob("*.html") if "_static" not in page.parts}
    assert "This study fits no such model" in pages["05-msm"]
    assert not re.findall(
        r"(?i)simulat|bootstrap|grace|subgroup|structural|\blost\b|competing", pages["index"].split("The question.")[1]
    )
    foreign = r"(?i)dialysis|kidney|\bICU\b|\bnan\b"
    assert {name: re.findall(foreign, text) for name, text in pages.items() if re.search(foreign, text)} == {}
    exhibits = [file.stem for file in (tmp_path / "site").glob("exhibits/*.csv")]
    assert "tbl-risks" in exhibits
    optional = "competing|bootstrap|subgroups|loss|tbl-msm|hazard|caps|fixed|agreement|outcomes|sources"
    assert [name for name in exhibits if re.search(optional, name)] == []


def test_a_study_in_which_no_rule_reaches_the_horizon_is_refused(tmp_path, capsys):
    params = write_study(tmp_path, regimes=[{"name": "from day 2", "start_when": "time >= 2"}])
    table = pd.read_csv(tmp_path / "cohort.csv")
    first_starts = table["started"] & (table.groupby("stay")["started"].cumsum() == 1)
    table[~table["stay"].isin(table.loc[(first_starts == 1) & (table["day"] == 2), "stay"])].to_csv(
        tmp_path / "cohort.csv"
    )
    assert main(["report", str(params), "--out", str(tmp_path / "site")]) == 2
    assert "Set the horizon to 2 or less" in capsys.readouterr().err
    assert not (tmp_path / "site").exists()
