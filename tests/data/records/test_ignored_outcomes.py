"""The warnings of outcomes that follow-up does not reach. Times are days, and the horizon is 300."""

import re
import warnings

import pytest

from dtrlib.workbench.data.records.prepare import prepare
from dtrlib.workbench.data.records.schema import Records
from tests.data.records.test_claims import RECORDS, SOURCES, SPELLS, STAYS, files

OTHER = (9, 0, 2000)


def counted(start, spells, claims, trials=None, **keys):
    """The count in the warning that has these words, or 0."""
    tables = files([*spells, OTHER], claims)
    tables["spells.csv"]["spell"] = range(len(spells) + 1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        records = Records.model_validate(RECORDS | {"step": "100d", "stays": SPELLS} | keys)
        prepare(records, 3, tables, trials=trials)
    found = re.search(rf"{start}: (\d+)\.", " ".join(str(each.message) for each in caught))
    return int(found[1]) if found else 0


@pytest.mark.parametrize(("day", "ignored"), [(200, 1), (250, 0), (270, 0), (280, 0), (290, 2)])
@pytest.mark.parametrize("own_ids", [False, True])
def test_an_outcome_in_a_later_spell_of_the_person_is_that_spells(day, ignored, own_ids):
    sources = {name: it | {"key": "pid"} for name, it in SOURCES.items() if name != "left"}
    keys = {"stays": STAYS | {"id": "spell"}, "sources": SOURCES | sources} if own_ids else {}
    assert counted("is ignored", [(1, 0, 150), (1, 250, 280)], [(1, "died", day)], **keys) == ignored


def test_another_persons_spell_excuses_nothing():
    assert counted("is ignored", [(1, 0, 150), (2, 250, 900)], [(1, "died", 270)]) == 1


def test_a_death_in_a_readmission_to_hospital_is_still_ignored():
    assert counted("is ignored", [(1, 0, 10), (1, 100, 110), (2, 0, 10)], [(1, "died", 105)]) == 1


def test_a_stay_counts_once_however_many_trials_it_is_in():
    assert counted("is ignored", [(1, 0, 250)], [(1, "died", 280)], trials=3, stays=STAYS) == 1
    dropping = {"stays": STAYS, "lost": None, "bad_records": {"unknown_outcome": "drop"}}
    assert counted("and are left out", [(1, 0, 250)], [], trials=3, **dropping) == 1
