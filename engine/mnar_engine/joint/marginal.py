"""Tilted outcomes of a marginal model, through the missing outcomes' conditional mean and covariance."""

import numpy as np

from mnar_engine.arrays import FloatArray, distinct_rows, sum_by, transposed
from mnar_engine.design.study import Study
from mnar_engine.errors import AnalysisError
from mnar_engine.joint.correlated import Moments, by_common_factor, by_joint_rule, by_recursion
from mnar_engine.joint.tilt import TiltedScore, normal_tilt
from mnar_engine.limits import require_within
from mnar_engine.models.fit import Reported
from mnar_engine.models.marginal import Marginal, padded_precision
from mnar_engine.progress import checkpoint
from mnar_engine.schema.models import MarginalModel

MOST_JOINTLY_MISSING = 5


class MarginalOutcomes:
    """The working parameters are the coefficients, the sds and the correlations."""

    def __init__(self, model: MarginalModel, study: Study) -> None:
        self._marginal, self._correlation = Marginal(model, study), model.correlation
        fixed, rows = self._marginal.fixed, study.rows.renumbered()
        place, shape = (rows.subject, self._marginal.position(rows)), (rows.subject[-1] + 1, self._marginal.visits)
        require_within(
            "design_cells", shape[0] * shape[1] ** 2, "The covariances have {} cells", "Use an lmm.", "model"
        )
        self._design, self._outcome, self._offset = np.zeros((*shape, len(fixed))), np.zeros(shape), np.zeros(shape)
        self._design[place], self._outcome[place], self._offset[place] = (
            rows.fixed @ fixed.basis,
            np.nan_to_num(rows.outcome),
            rows.offset,
        )
        seen, self._frequency = np.zeros(shape, bool), rows.frequency[np.diff(rows.subject, prepend=-1) > 0]
        seen[place] = ~rows.is_missing
        example, self._pattern = distinct_rows(seen)
        self._seen, self._subject, self._visit = seen[example], *(each[rows.is_missing] for each in place)
        # Blocks of subjects with one number n of missing rows, as (subjects, n) positions among those rows.
        counts = np.bincount(self._subject)[self._subject]
        groups = [np.flatnonzero(counts == n).reshape(-1, n) for n in np.unique(counts)]
        self._blocks = [
            block for each in groups for block in np.array_split(each, 1 + len(each) * (each.shape[1] > 1) // 16)
        ]
        most = int(counts.max(initial=0))
        if model.correlation == "unstructured":
            _require_few(most)
        self.levels = range(4 if model.correlation == "unstructured" and most > 3 else 6)

    def start(self, estimates: FloatArray) -> FloatArray:
        basis = self._marginal.fixed.basis
        return np.append(np.linalg.solve(basis, estimates[: len(basis)]), estimates[len(basis) :])

    def off_boundary(self, parameters: FloatArray) -> FloatArray:
        return parameters

    def reported(self, parameters: FloatArray) -> Reported:
        coefficients, rest = np.split(parameters, [len(self._marginal.fixed)])
        return self._marginal.fixed.reported(coefficients) + Reported.regular(rest, np.eye(len(rest)))

    def __call__(self, parameters: FloatArray, odds: FloatArray, slope: FloatArray, level: int) -> TiltedScore:
        coefficients, rest = parameters[: self._design.shape[2]], parameters[self._design.shape[2] :]
        (covariance, derivatives), frequency, pattern = self._marginal.covariance(rest), self._frequency, self._pattern
        precision, log_determinant = padded_precision(self._seen, covariance)
        mean = self._design @ coefficients + self._offset
        u = (precision[pattern] @ (self._outcome - mean)[:, :, None])[:, :, 0]
        deviance = (log_determinant + self._seen.sum(axis=1) * np.log(2 * np.pi))[pattern] + (
            u * (self._outcome - mean)
        ).sum(axis=1)
        value, unexplained = -float(frequency @ deviance) / 2, np.eye(len(covariance)) - covariance @ precision
        expected, spread = mean + u @ covariance, unexplained @ covariance

        by_mean, by_spread = np.zeros(u.shape), np.zeros((*u.shape, len(covariance)))
        by_odds, by_slope = np.zeros((2, len(odds)))
        for rows in self._blocks:
            checkpoint()
            subject, visit, s = self._subject[rows], self._visit[rows], slope[rows]
            pairs, weight = (visit[:, :, None], visit[:, None, :]), frequency[subject]
            centre, own = expected[subject, visit], spread[pattern[subject][:, :, None], *pairs]
            chance, first, second = self._missed(
                odds[rows] + s * centre, s, own, np.diag(covariance)[visit], rest[-1], level
            )
            value += float(weight[:, 0] @ np.log(chance))
            by_odds[rows], by_slope[rows] = (
                weight * first,
                weight * (centre * first + (own * second * s[:, None]).sum(axis=2)),
            )
            by_mean[subject, visit] = s * first
            by_spread[subject[:, :, None], *pairs] = (weight * s)[:, :, None] * second * s[:, None] / 2

        pulled = (by_mean[:, None] @ unexplained[pattern])[:, 0]
        by_entry = ((u / 2 + pulled).T * frequency) @ u - np.tensordot(
            np.bincount(pattern, frequency), precision, 1
        ) / 2
        by_entry += (transposed(unexplained) @ sum_by(pattern, len(precision), by_spread) @ unexplained).sum(axis=0)
        by_coefficient = np.tensordot((u + pulled) * frequency[:, None], self._design)
        return TiltedScore(value, np.append(by_coefficient, np.tensordot(derivatives, by_entry)), by_odds, by_slope)

    def _missed(
        self, mean: FloatArray, s: FloatArray, own: FloatArray, variance: FloatArray, rho: float, level: int
    ) -> Moments:
        """`own` is the missing outcomes' conditional covariance, and `variance` their unconditional variance."""
        sd = np.sqrt(np.diagonal(own, axis1=1, axis2=2))
        if mean.shape[1] == 1:
            chance, first, second = normal_tilt(mean, s * sd)
            return chance[:, 0], first, second[:, :, None]
        if self._correlation == "ar1":
            return by_recursion(mean, s * sd, np.diagonal(own, 1, 1, 2) / (sd[:, 1:] * sd[:, :-1]), level)
        if self._correlation == "cs" and rho >= 0:
            alone = variance * (1 - rho)
            return by_common_factor(mean, s * np.sqrt((sd**2 - alone).clip(min=0)), s * np.sqrt(alone), level)
        _require_few(mean.shape[1])
        return by_joint_rule(mean, s[:, :, None] * np.linalg.cholesky(own), level)


def _require_few(missing: int) -> None:
    if missing > MOST_JOINTLY_MISSING:
        cause = (
            f"A subject misses {missing} visits up to its dropout. With an unstructured or a negative correlation "
            f"they must be integrated jointly, which is limited to {MOST_JOINTLY_MISSING}."
        )
        raise AnalysisError("too_large", cause, 'Use "ar1", a positive "cs", or an lmm.', "model.correlation")
