"""Array types, and the few array operations that NumPy lacks."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

FloatArray = NDArray[np.floating[Any]]
IntArray = NDArray[np.intp]
BoolArray = NDArray[np.bool_]
_WORTH_A_MATRIX = 10_000


def distinct_rows(matrix: NDArray[Any]) -> tuple[IntArray, IntArray]:
    """One representative of each distinct row, and the kind of every row.

    Kinds are numbered in lexicographic order, so they do not depend on the order of the rows.
    Hashing a column at a time is many times quicker than `np.unique(axis=0)`.
    """
    kind, kinds = np.zeros(len(matrix), np.intp), 1
    for column in matrix.T:
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        if kinds * len(values) >= 2**62:
            kind, kinds = pd.factorize(kind, sort=True)[0], len(matrix)
        kind, kinds = kind * len(values) + codes, kinds * len(values)
    _, first, kind = np.unique(kind, return_index=True, return_inverse=True)
    return first, kind


def summing_matrix(group: IntArray, groups: int) -> sparse.csr_array:
    """The (groups, rows) matrix whose product with an array sums its rows within groups."""
    return sparse.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))


def sum_by(group: IntArray, groups: int, values: FloatArray) -> FloatArray:
    """Sums of `values`, which is (rows, ...), within groups; the result is (groups, ...)."""
    if values.size < _WORTH_A_MATRIX:
        sums = np.zeros((groups, *values.shape[1:]), values.dtype)
        np.add.at(sums, group, values)
        return sums
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return np.asarray(summing_matrix(group, groups) @ flat).reshape(groups, *values.shape[1:])


def totals(group: IntArray, weights: FloatArray | BoolArray, groups: int = 0) -> FloatArray:
    """`sum_by` for one number a row; there are at least `groups` sums."""
    return np.bincount(group, weights, groups).astype(float, copy=False)


def transposed(matrices: FloatArray) -> FloatArray:
    """Each matrix of a stack, transposed."""
    return np.swapaxes(matrices, -1, -2)


def distinct_sequences(owner: IntArray, item: IntArray) -> tuple[IntArray, IntArray]:
    """`distinct_rows` for ragged rows. `owner` is sorted and counts from 0; items are not negative."""
    position = np.arange(len(owner)) - np.searchsorted(owner, owner)
    padded = np.full((position.max(initial=0) + 1, owner.max(initial=-1) + 1), -1)
    padded[position, owner] = item
    return distinct_rows(padded.T)
