"""The rows of the table that an analysis keeps, and their frequency weights."""

import numpy as np

from mnar_engine.arrays import FloatArray
from mnar_engine.design.formulas import read_expression
from mnar_engine.design.table import Table
from mnar_engine.errors import AnalysisError, counted, quoted
from mnar_engine.formula.expressions import Scope
from mnar_engine.formula.syntax import Name, Node, names
from mnar_engine.schema.analysis import OnData
from mnar_engine.schema.results import Notice


def select_rows(table: Table, analysis: OnData, response: Node) -> tuple[Table, FloatArray, list[Notice]]:
    notices = []
    if analysis.filter is not None:
        condition = read_expression(table, analysis.filter, "filter")
        if set(names(response)) <= set(names(condition)):
            cause = f"A filter on the outcome {quoted(names(response))} would hide the missing values."
            raise AnalysisError("bad_filter", cause, "Filter on other columns.", "filter")
        truth = Scope(table.variable, np.ones(len(table)), "filter").truth(condition)
        if (unsettled := ~np.isfinite(truth)).any():
            message = (
                f"The filter is neither true nor false in {counted(unsettled.sum(), 'row')} "
                f"({table.where(unsettled)}), for lack of a value; they are left out. Keep them with is.na()."
            )
            notices.append(Notice(code="filter_unsettled", message=message))
        table = table.keep(truth == 1)
    frequency = _frequency(table, analysis.weights) if len(table) else np.zeros(0)
    if not frequency.any():
        field = "weights" if len(table) else "filter"
        raise AnalysisError("no_data", "No row is left to analyse.", f"Check the {field}.", field)
    return table.keep(frequency > 0), frequency[frequency > 0], notices


def _frequency(table: Table, column: str | None) -> FloatArray:
    ones = np.ones(len(table))
    if column is None:
        return ones
    frequency = Scope(table.variable, ones, "weights").numbers(Name(table.resolve(column, "weights")))
    if (wrong := ~((frequency >= 0) & (frequency < 1e12))).any():
        cause = f'The weight "{column}" is blank, negative or vast in {table.where(wrong)}.'
        raise AnalysisError(
            "bad_weights", cause, "Give every row the number of subjects it stands for.", "weights"
        )
    return frequency
