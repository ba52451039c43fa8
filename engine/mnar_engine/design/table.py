"""A user's table, read a column at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from mnar_engine.arrays import BoolArray, IntArray
from mnar_engine.errors import AnalysisError, listing, quoted, suggestion
from mnar_engine.formula.variables import LOGICAL, Variable, label, natural_order


@dataclass(frozen=True)
class Table:
    """The `rows` of `frame` that are analysed. Messages number rows as the frame does, from 1."""

    frame: pd.DataFrame
    rows: IntArray

    @classmethod
    def of(cls, frame: pd.DataFrame) -> "Table":
        if frame.empty:
            raise AnalysisError("no_data", "The table has no rows.", "Give a table with data.")
        return cls(frame.rename(columns=str), np.arange(len(frame)))

    def __len__(self) -> int:
        return len(self.rows)

    def keep(self, kept: BoolArray) -> "Table":
        return Table(self.frame, self.rows[kept])

    def resolve(self, name: str, field: str) -> str:
        """The column called `name`, or else the one that differs from it only by letter case."""
        columns = self.frame.columns.tolist()
        found = [column for column in columns if column == name]
        found = found or [column for column in columns if column.casefold() == name.casefold()]
        if not found:
            raise AnalysisError(
                "unknown_column", f'There is no column "{name}".', suggestion(name, columns), field
            )
        if len(found) > 1:
            cause = f'"{name}" could mean any of the columns {quoted(found)}.'
            raise AnalysisError("ambiguous_column", cause, "Spell it exactly, or rename the columns.", field)
        return found[0]

    def variable(self, name: str) -> Variable:
        column = self._column(name)
        if types.is_bool_dtype(column.dtype) and not isinstance(column.dtype, pd.CategoricalDtype):
            return Variable(column.to_numpy(float, na_value=np.nan), LOGICAL)
        if types.is_numeric_dtype(column.dtype):
            return Variable(column.to_numpy(float, na_value=np.nan))
        codes, values = pd.factorize(column, sort=self.is_ordered(name))
        if types.infer_dtype(values) in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
            return Variable(np.append(np.asarray(values, float), np.nan)[codes])
        levels = [_spelled(value) for value in values]
        factor = Variable(np.where(codes < 0, np.nan, codes), tuple(levels))
        distinct = [level for level in dict.fromkeys(levels) if level]
        return factor.with_levels(distinct if self.is_ordered(name) else natural_order(distinct))

    def identifiers(self, name: str) -> tuple[IntArray, "pd.Index[Any]"]:
        """Each row's position among the column's distinct values, or -1; no digit of a long id is lost."""
        column = self._column(name)
        if not types.is_numeric_dtype(column):
            column = column.astype("str").str.strip().replace("", None)
        codes, values = pd.factorize(column, sort=True)
        return codes, pd.Index(values)

    def is_ordered(self, name: str) -> bool:
        """Whether the column brings its own order of levels."""
        dtype = self.frame[name].dtype
        return isinstance(dtype, pd.CategoricalDtype) and bool(dtype.ordered)

    def where(self, rows: BoolArray | IntArray) -> str:
        """Such as `rows 118 and 119`."""
        numbers = np.sort(self.rows[rows]) + 1
        return f"row{'s' * (len(numbers) > 1)} {listing(numbers)}"

    def _column(self, name: str) -> "pd.Series[Any]":
        column = self.frame[name]
        return column if len(self.rows) == len(column) else column.iloc[self.rows]


def _spelled(value: object) -> str:
    if isinstance(value, pd.Timestamp):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return label(value).strip()
