"""A contrast that was named in advance leads the report."""

import pytest

import dtrlib as dtr
from dtrlib._released.report.chapter import require_a_first_start
from dtrlib.display.words import number
from dtrlib.workbench.report import listings
from tests.report.conftest import quietly
from tests.report.reading import CHAPTERS, datasets, read
from tests.report.studies import write_study

NAMED = {"regime": "pH < 7.25", "reference": "pH < 7.1"}


@pytest.fixture(scope="module", params=[NAMED, {"reference": "pH < 7.1"}], ids=["named", "reference"])
def led(request, tmp_path_factory):
    return quietly(write_study(tmp_path_factory.mktemp("primary"), primary=request.param))


def test_the_front_page_gives_the_numbers_of_primary_csv(led):
    page, (difference, ratio) = read("index", led), led.table("primary").itertuples()
    headline, secondary = page.said.split("A secondary analysis.")
    assert f"a difference of {led.words.gap(difference.estimate)} percentage points" in headline
    assert f"{number(ratio.estimate)} (95% interval {number(ratio.lower)} to {number(ratio.upper)})" in headline
    assert ("choice" in headline) != led.headline.named
    assert "under usual care" in secondary
    drawn = {row["series"] for row in datasets(page.shown["fig-summary"])}
    assert drawn == set(map(led.words.regime, led.headline.pair))


@pytest.mark.parametrize("name", [name for name in CHAPTERS if "manuscript" not in name])
def test_each_chapter_shows_the_study(led, name):
    page = read(name, led)
    assert not page.notices
    if "robustness" in name:
        assert "the risk ratio to “pH < 7.1”" in page.said
        assert f"E-value is {number(led.table('e_values')['e_value'].iloc[0])}" in page.said
    if "regimes" in name:
        assert "against “pH < 7.1”, at 8 days" in " ".join(page.cells("tbl-trial"))


def test_released_chapters_refuse_it(led):
    with pytest.raises(dtr.InputError, match="primary"):
        require_a_first_start(led.params)


def test_contrasts_use_the_leading_estimator_wherever_it_has_the_time(full):
    rows = listings.comparisons(full.curves["dr"], ["never"], [4, 8], full.curves["aj"]).to_frame()
    assert set(zip(rows["Days"], rows["Estimator"], strict=True)) == {("8", "Doubly robust"), ("4", "Aalen-Johansen")}
