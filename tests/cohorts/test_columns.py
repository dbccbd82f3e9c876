import numpy as np
import pandas as pd
import pytest

from dtrlib.cohorts.columns import interpret


@pytest.mark.parametrize("cells", [["Y", "n"], ["T", "F"], ["yes", "FALSE"], ["y", "0"], ["1.0", "No"]])
def test_flags(cells):
    assert interpret(pd.Series(cells)).tolist() == [1, 0]


@pytest.mark.parametrize("cells", [["F"], ["F", "M"], ["F", "N", "Y"], ["N", "T"], ["1a", "1b", "2a"], ["<65", ">=65"]])
def test_levels(cells):
    assert list(interpret(pd.Series(cells))) == cells


@pytest.mark.parametrize("form", ["{} kg", "{}%", "${}", "<{}", "{},5", "2020-03-{}"])
def test_numbers_in_disguise_never_become_a_factor(form):
    assert np.isnan(interpret(pd.Series([form.format(number) for number in range(10, 30)]))).all()


def test_spellings_of_a_level_are_one_level():
    wide = "".join(chr(ord(letter) + 0xFEE0) for letter in "general")
    levels = interpret(pd.Series(["general", "general.", wide, " general ", "neuro"]))
    assert list(levels) == ["general"] * 4 + ["neuro"]
