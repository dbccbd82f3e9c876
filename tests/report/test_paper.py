"""`dtr manuscript` writes a paper about the headline, of numbers that are in the files beside it."""

import re
import shutil
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest

from dtrlib.workbench.command.cli import main
from dtrlib.workbench.site import word
from dtrlib.workbench.site.book import MANUSCRIPT
from tests.report.studies import HOSTILE, write_study
from tests.shared import ROOT, shared

pytest.importorskip("pypandoc")

STUDIES = {
    "aki": (None, ["bootstrap.replicates=0", "cv.repeats=1"]),
    "registry": ("data/registry/params.yml", ["primary={regime: eGFR < 10, reference: eGFR < 7}", "subgroups=[sex]"]),
    "rare": (
        "faults/rare_head_to_head/params.yml",
        ["primary={regime: continue screening, reference: stop screening}"],
    ),
}
# Counts, summaries and odds ratios, which have no file but their own. No risk may rest on its own exhibit.
DESCRIPTIVE = "baseline|arms-.*|exclusions|variables|dropped|filled|balance|.*-model"
NUMBER = re.compile(r"(?<![\w.])−?\d+(?:,\d{3})*(?:\.\d+)?")


def build(params, out, *settings):
    options = [part for setting in settings for part in ("--set", setting)]
    return main(["manuscript", str(params), "--out", str(out), "--jobs", "1", *options])


def text_of(file):
    return "\n".join(word.paragraphs(file))


def numbers(text):
    """Each with its decimals."""
    found = (it.replace("−", "-").replace(",", "") for it in NUMBER.findall(text))
    return {(float(it), len(it.partition(".")[2])) for it in found}


def unsourced(text, out):
    text = re.split(r"\nReferences\n|\nTARGET checklist\n", text)[0]
    text = re.sub(r"(Table|Figure)\sS?\d+|\[[\d,–]+\]|\d+% (confidence )?interval|per 1[0,]+", "", text)
    shown = [file for file in out.glob("exhibits/tbl-*.csv") if re.fullmatch(f"tbl-({DESCRIPTIVE})", file.stem)]
    written = (out / "manifest.json").read_text("utf-8")
    written += " ".join(" ".join(pd.read_csv(it, dtype=str, header=None).fillna("").to_numpy().ravel()) for it in shown)
    for file in out.glob("exhibits/tbl-strata.csv"):  # Its sizes alone, since strata.csv has its risks.
        cells = pd.read_csv(file, dtype=str).fillna("").to_numpy().ravel()
        written += "".join(f" {cell}" for cell in cells if re.fullmatch(r"[\d,]+", cell))
    tables = [pd.read_csv(file).select_dtypes("number").to_numpy(float).ravel() for file in out.glob("*.csv")]
    values = np.outer(np.concatenate(tables), [1, 100, 1000, 100_000])
    return sorted(
        value
        for value, decimals in numbers(text) - numbers(written)
        if not (abs(values - value) <= 0.5001 * 10.0**-decimals).any()
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_the_paper_is_about_the_headline_and_its_numbers_are_in_the_downloads(name, tmp_path):
    params, settings = STUDIES[name]
    assert build(shared(params) if params else ROOT / "params/aki.yml", tmp_path, *settings) == 0
    paper, supplement = (text_of(tmp_path / file) for file in MANUSCRIPT)
    assert unsourced(paper, tmp_path) == unsourced(supplement, tmp_path) == []
    assert unsourced("A risk of 12.34567%.", tmp_path) == [12.34567]

    abstract = paper[paper.index("\nAbstract\n") : paper.index("\nIntroduction\n")]
    assert len(abstract.split()) < 330
    assert len(paper.split()) < 3500
    assert not re.search(r"(?m)\bnan\b|^None$|@[a-z]|\{|import |&#", paper)
    for exhibit in ("Table\xa01", "Table\xa02", "Table\xa03", "Figure\xa01", "Figure\xa02"):
        assert paper.count(exhibit) == 2  # Its caption, and the text.

    own = pd.read_csv(tmp_path / "estimates.csv").drop_duplicates("measure").set_index("measure")
    given = pd.read_csv(tmp_path / ("primary.csv" if params else "best.csv")).set_index("measure")
    limits = ["estimate", "lower", "upper"]
    assert np.allclose(own.loc[given.index, limits], given[limits])
    assert "risk ratio {:.2f} ({:.2f} to {:.2f})".format(*own.loc["ratio", limits]) in abstract
    assert ("allowing for the choice" in abstract) == (not params)


@pytest.mark.slow
def test_the_authors_text_references_and_styles_are_used_and_their_edits_are_safe(tmp_path, capsys):
    folder, out = tmp_path / "study", tmp_path / "paper"
    assert main(["init", str(folder)]) == 0
    params, source = write_study(folder), folder / MANUSCRIPT["manuscript.docx"]
    source.write_text(re.sub(r"\\\[For the authors.*", "Our names [@ours].", source.read_text("utf-8")), "utf-8")
    (folder / "references.bib").write_text("@article{ours, title = {Our trial}, year = {2020}}\n")
    with ZipFile(word.REFERENCE) as ours, ZipFile(folder / "reference.docx", "w") as theirs:
        for name in ours.namelist():
            theirs.writestr(name, ours.read(name).replace(b'"Arial"', b'"Garamond"'))
    settings = [f"manuscript.funding='{HOSTILE.replace(chr(39), chr(39) * 2)}'", "credit=From MIMIC-IV."]
    assert build(params, out, *settings, "report.min_count=11") == 0

    paper, said = text_of(out / "manuscript.docx"), capsys.readouterr().out
    for expected in ("Our names [1].", "Our trial", "freely accessible electronic", f"Funding. {HOSTILE}"):
        assert expected in paper
    warned = "The analysis raised warnings" in paper
    assert f"only the authors can fill: {12 + warned}." in said
    with ZipFile(out / "manuscript.docx") as archive:
        assert b"Garamond" in archive.read("word/styles.xml")
        assert b'<w:highlight w:val="yellow"' in archive.read("word/document.xml")

    before = {file: file.read_bytes() for file in out.rglob("*.*")}
    source.write_text("See @fig-nothing.\n")
    assert build(params, out) == 2
    assert before == {file: file.read_bytes() for file in out.rglob("*.*")}
    shutil.copy(out / "supplement.docx", out / "manuscript.docx")
    assert build(params, out) == 2
    assert "has been edited" in capsys.readouterr().err


def test_a_reference_document_that_is_none_is_refused(params, tmp_path, capsys):
    (tmp_path / "reference.docx").write_text("Not Word")
    assert build(shutil.copy(params, tmp_path), tmp_path / "paper") == 2
    assert "reference.docx is not a Word file" in capsys.readouterr().err


@pytest.mark.slow
def test_the_supplement_prints_the_code_lists_and_the_paper_owns_up_to_warnings(tmp_path):
    assert main(["init", str(tmp_path), "--like", "registry"]) == 0
    (params,) = tmp_path.glob("params/*.yml")
    assert build(params, tmp_path / "paper", "robustness.leave_out=false") == 0
    paper, supplement = (text_of(tmp_path / "paper" / file) for file in MANUSCRIPT)
    (codes,) = tmp_path.glob("params/*codes.csv")
    assert all(code in supplement for code in pd.read_csv(codes, dtype=str)["code"])
    assert "The analysis raised warnings" in paper
    assert "fell inside a step" in supplement
