"""What we rely on in other packages, and some of their versions lack. `python tasks.py lowest` tries the bounds."""

import runpy

from packaging.requirements import Requirement

from dtrlib.display.tables import Table
from tests.shared import ROOT


def test_great_tables_keeps_text_as_text():
    rows = [["<b>group", "<b>cell"]]
    html = Table(["", "<b>title"], rows, ["<b>note"], 1, grouped=True).to_great_table().as_raw_html()
    assert "<b>" not in html
    assert [part for part in ("group", "cell", "title", "note") if f"&lt;b&gt;{part}" not in html] == []


def test_the_pinned_versions_hold_every_dependency_and_meet_its_bound():
    lowest = map(Requirement, runpy.run_path(str(ROOT / "tasks.py"))["lowest_versions"]())
    pins = map(Requirement, (ROOT / "requirements.txt").read_text(encoding="utf-8").splitlines())
    pinned = {pin.name: next(iter(pin.specifier)).version for pin in pins}
    for each in lowest:
        assert Requirement(str(each).replace("==", ">=")).specifier.contains(pinned[each.name]), each
