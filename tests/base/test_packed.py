"""Packing changes no value."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dtrlib.base import packed
from dtrlib.cohorts.columns import as_categories, as_flags, interpret

NUMBERS = st.lists(st.sampled_from([0.0, 1.0, 7.1, np.nan, np.inf]) | st.floats(), min_size=1, max_size=60)


@given(NUMBERS, st.integers(1, 9), st.integers(1, 40))
def test_a_packed_column_reads_as_it_did_however_many_values_it_has(numbers, block, most):
    plain = pd.Series(numbers)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(packed, "BLOCK", block)
        patch.setattr(packed, "_MOST_LEVELS", most)
        column = packed.Packed.of(plain.to_numpy())
    np.testing.assert_array_equal(column[:], plain)
    for read in (interpret, as_flags):
        np.testing.assert_array_equal(read(pd.Series(column.as_column())), read(plain))


@pytest.mark.parametrize(("distinct", "size"), [(256, 1), (257, 2), (2**16, 2), (2**16 + 1, 8)])
def test_codes_grow_with_the_number_of_values(distinct, size, monkeypatch):
    monkeypatch.setattr(packed, "BLOCK", distinct // 9)
    values = np.arange(2 * distinct) % distinct / 7
    column = packed.Packed.of(values)
    assert column.codes.itemsize == size
    np.testing.assert_array_equal(column[:], values)


def test_only_our_own_categoricals_are_numbers():
    values = np.array([2.0, 1.0, 2.0])
    assert isinstance(interpret(pd.Series(pd.Categorical(values))), pd.Categorical)
    ours = pd.Series(packed.Packed.of(values).as_column())
    assert interpret(ours.iloc[[2, 1]]).tolist() == [2, 1]
    assert as_categories(ours).tolist() == ["2", "1", "2"]
