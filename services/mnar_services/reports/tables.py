"""A result as tables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mnar_engine.schema.joint import DiggleKenwardResult, DropoutFit, LocalInfluenceResult, ProfileResult
from mnar_engine.schema.methods import Result
from mnar_engine.schema.nonlinear import NisniResult
from mnar_engine.schema.results import BoundsResult, Estimate, IndexResult, Sensitivity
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
    match result:
        case NisniResult():
            return [_nonlinear_table(result)]
        case ProfileResult():
            return _profile_tables(result)
        case DiggleKenwardResult():
            return _diggle_kenward_tables(result)
        case LocalInfluenceResult():
            return _influence_tables(result)
        case MeanScoreResult():
            return _trial_tables(result)
    return _index_tables(result)


def _estimates(name: str, title: str, heading: str, fits: Sequence[tuple[Cell, Sequence[Estimate]]]) -> Table:
    """Each term's rows together, one for each fit."""
    terms = dict.fromkeys(e.term for _, estimates in fits for e in estimates)
    rows = [
        (term, fit, e.estimate, e.std_error, e.lower, e.upper, e.p_value)
        for term in terms
        for fit, estimates in fits
        for e in estimates
        if e.term == term
    ]
    return Table(name, title, ["term", heading, "estimate", "SE", "lower", "upper", "p"], rows)


def _dropout_fits(fits: Mapping[str, DropoutFit | None]) -> list[Table]:
    return [
        _estimates(part, title, "fit", [(name, getattr(fit, part)) for name, fit in fits.items() if fit])
        for part, title in (("parameters", "The outcome model"), ("dropout", "The log odds of dropout"))
    ]


def _profile_tables(result: ProfileResult) -> list[Table]:
    tangents = [(each.term, each.isni, each.holds_from, each.holds_to) for each in result.tangents]
    return [
        _estimates("curve", "The joint model's estimates", "gamma", [(p.gamma, p.parameters) for p in result.curve]),
        Table("tangents", "The ISNI tangent, and where it holds", ["term", "ISNI", "from", "to"], tangents),
        Table(
            "tipping_points",
            "Tipping points",
            ["term", "finding"],
            [(p.term, p.statement) for p in result.tipping_points],
        ),
    ]


def _diggle_kenward_tables(result: DiggleKenwardResult) -> list[Table]:
    columns = ["null", "alternative", "statistic", "df", "chi-square p", "bootstrap p"]
    rows = [
        (
            t.null,
            t.alternative,
            t.statistic,
            t.degrees_of_freedom,
            t.chi_square_p_value,
            t.bootstrap.p_value if t.bootstrap else None,
        )
        for t in result.tests
    ]
    return [*_dropout_fits(vars(result.fits)), Table("tests", "Likelihood ratios", columns, rows)]


def _influence_tables(result: LocalInfluenceResult) -> list[Table]:
    columns = ["subject", "total", "measurement", "mean", "covariance", "dropout", "direction", "flagged"]
    rows = [[getattr(subject, column) for column in columns] for subject in result.subjects]
    return [
        Table("leading", f"The most influential subjects (C_max {result.c_max:.4g})", columns, rows[:10]),
        *_dropout_fits({"all subjects": result.fit, "refit": result.refit.fit if result.refit else None}),
        Table("subjects", "Every subject's influence", columns, rows, headline=False),
    ]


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
