"""Keeps a level that few people have out of the names of terms, from where it would reach tables and warnings."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dtrlib.base.arrays import Ints
from dtrlib.base.matrices import Matrix
from dtrlib.base.packed import blocks

_LEVEL = re.compile(r"(?s)(?P<factor>[^:\[]*\[)(?P<contrast>T\.)?(?P<level>.*?)(?=\](?::|$))")
_LEVEL_OF_A_COLUMN = re.compile(r"(?s)^(?P<factor>.*? = )(?P<contrast>)(?P<level>.*)")
_NOT_OF_PEOPLE = ("bs(", "cr(", "poly(", "C(time)")


def without_rare_levels(
    names: Sequence[str], matrix: Matrix, group: Ints, fewest: int, *, sizes: Ints | None = None, dummies: bool = False
) -> list[str]:
    """The names of a matrix's columns, in which 'C(postcode)[T.9042]' has become 'C(postcode)[T.rare level 1]'.

    A level's people are counted from the matrix, so it does not matter what expression made the factor.

    Parameters
    ----------
    group, sizes
        Each row's person; or its group, and the number of people in each.
    dummies
        The names have the form 'ward = surgical'.
    """
    pattern = _LEVEL_OF_A_COLUMN if dummies else _LEVEL
    columns = defaultdict(list)
    for index, name in enumerate(names if fewest > 1 else ()):
        for found in pattern.finditer(name):
            if not found["factor"].startswith(_NOT_OF_PEOPLE):
                columns[found["factor"], found["level"]].append(index)
    seen = {level: np.empty(0, group.dtype) for level in columns}
    for rows in blocks(len(matrix)):
        if not seen:
            break
        part = matrix[rows]
        for level, present in list(seen.items()):
            seen[level] = present = np.union1d(present, group[rows][(part[:, columns[level]] != 0).any(axis=1)])
            if (len(present) if sizes is None else sizes[present].sum()) >= fewest:
                del seen[level]
    rare = {level: f"rare level {number}" for number, level in enumerate(seen, start=1)}

    def renamed(found: re.Match[str]) -> str:
        return found["factor"] + (found["contrast"] or "") + rare.get((found["factor"], found["level"]), found["level"])

    return [pattern.sub(renamed, name) for name in names]
