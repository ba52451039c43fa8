"""A result as tables."""

from collections.abc import Sequence
from dataclasses import dataclass

from mnar_engine.schema.methods import Result
from mnar_engine.schema.nonlinear import NisniResult
from mnar_engine.schema.results import BoundsResult, IndexResult, Sensitivity
from mnar_engine.schema.trial import MeanScoreResult

Cell = str | float | bool | None


@dataclass(frozen=True)
class Table:
    """The `headline` tables are those that the command line prints."""

    name: str
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    headline: bool = True


def shown(cell: Cell) -> str:
    if isinstance(cell, bool):
        return "yes" if cell else "no"
    if isinstance(cell, float):
        return f"{cell:.0f}" if 1e4 <= abs(cell) < 1e9 else f"{cell:.4g}"
    return "" if cell is None else str(cell)


def result_tables(result: Result) -> list[Table]:
    if isinstance(result, NisniResult):
        return [_nonlinear_table(result)]
    return _trial_tables(result) if isinstance(result, MeanScoreResult) else _index_tables(result)


def _nonlinear_table(result: NisniResult) -> Table:
    columns = ["term", "estimate", "SE", "p", "ISNIL", "c", "ISNIQ", "MinNI", "from", "to", "significance"]
    rows = [
        (
            p.term,
            p.estimate,
            p.std_error,
            p.p_value,
            p.isni,
            p.c,
            p.isniq,
            p.min_ni,
            p.nonlinear_lower,
            p.nonlinear_upper,
            _words(p.verdict),
        )
        for p in result.parameters
    ]
    return Table("parameters", "Estimates under MAR, and their linear and quadratic sensitivity", columns, rows)


def _trial_tables(result: MeanScoreResult) -> list[Table]:
    columns = ["effect", "scenario", "delta", "estimate", "SE", "lower", "upper", "p", "effective n"]
    rows = [
        (e.term, row.scenario, row.delta, e.estimate, e.std_error, e.lower, e.upper, e.p_value, row.effective_n)
        for row in result.scenarios
        for e in [row.effect]
    ]
    points = [(point.arm, point.statement) for point in result.tipping_points]
    return [
        Table("scenarios", "The treatment effect under each departure from MAR", columns, rows),
        Table("tipping_points", "Tipping points", ["arm", "finding"], points),
    ]


def _index_tables(result: IndexResult) -> list[Table]:
    tables = [_indices("parameters", "Estimates under MAR, and their sensitivity", result.parameters)]
    tables += [_indices(each.stratum, f"Stratum {each.stratum}", each.parameters) for each in result.strata or ()]
    if isinstance(result, BoundsResult):
        columns = ["term", "lower", "upper", "all dropout", "all intermittent", "exact", "smallest c", "significance"]
        rows = [
            (b.term, b.lower, b.upper, b.all_dropout, b.all_intermittent, b.exact, b.smallest_c, _words(b.verdict))
            for b in result.bounds
        ]
        title = f"Bounds on {result.index.upper()} over {result.unknown_sequences:g} final runs of unknown type"
        tables.append(Table("bounds", title, columns, rows))
    return tables


def _indices(name: str, title: str, parameters: Sequence[Sensitivity]) -> Table:
    several = any(each.components for each in parameters)
    columns = ["term", "estimate", "SE", "p", "ISNI", *["MISNI"] * several, "c", "significance"]
    rows = [
        (p.term, p.estimate, p.std_error, p.p_value, p.isni, *[p.misni] * several, p.c, _words(p.verdict))
        for p in parameters
    ]
    return Table(name, title, columns, rows)


def _words(verdict: str | None) -> str | None:
    return verdict and verdict.replace("_", " ")
