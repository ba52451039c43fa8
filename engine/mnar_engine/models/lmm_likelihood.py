"""The linear mixed model's likelihood, from each subject's cross-products alone: only q × q systems are solved.

With A = ZᵀZ, s = σ² and V = sI + ZDZᵀ, everything follows from E = (sI + AD)⁻¹, since ZᵀV⁻¹ = EZᵀ.
"""

from dataclasses import dataclass

import numpy as np

from mnar_engine.arrays import FloatArray, distinct_rows, sum_by
from mnar_engine.models.normal import Weighted, symmetric
from mnar_engine.models.random_effects import RandomEffects
from mnar_engine.models.whitening import FixedEffects
from mnar_engine.newton import Expansion


@dataclass(frozen=True)
class Solved:
    """At one point: s, D and its derivatives, E for each pattern, and Zᵀr for each subject."""

    variance: float
    covariance: FloatArray
    derivatives: FloatArray
    inverse: FloatArray
    crossed_residual: FloatArray
    weighted: Weighted


class LmmLikelihood:
    """The working parameters are the coefficients' departure from least squares, L, and log σ².

    They may be complex, which gives the derivatives of what is computed here.
    """

    def __init__(self, fixed: FixedEffects, effects: RandomEffects, residuals: FloatArray) -> None:
        self._fixed, self._effects = fixed, effects
        rows = fixed.observed
        subjects = max(rows.subject.max(), fixed.missing.subject.max(initial=0)) + 1
        random, data = rows.random @ effects.basis, np.column_stack([rows.fixed, residuals])
        self._frequency = np.zeros(subjects)
        self._frequency[rows.subject] = rows.frequency
        self._total = (data.T * rows.frequency) @ data
        self._crossed = np.empty((subjects, random.shape[1], data.shape[1]))
        for effect, z in enumerate(random.T):
            self._crossed[:, effect] = sum_by(rows.subject, subjects, data * z[:, None])
        gram = sum_by(rows.subject, subjects, random[:, :, None] * random[:, None, :])
        example, self._pattern = distinct_rows(gram.reshape(subjects, -1))
        self._gram, self._counts = gram[example], np.bincount(self._pattern, self._frequency)
        # The sum over subjects of their number of outcomes less their number of effects.
        self._spare = fixed.size - self._frequency.sum() * random.shape[1]

    def split(self, parameters: FloatArray) -> list[FloatArray]:
        return np.split(parameters, [len(self._fixed), len(parameters) - 1])

    def start(self) -> FloatArray:
        """One EM step from an even split of the residual variance."""
        half, zeros = self._total[-1, -1] / self._fixed.size / 2, np.zeros(len(self._fixed))
        at = self.solve(np.concatenate([zeros, self._effects.spherical(np.sqrt(half)), [np.log(half)]]))
        effect = at.weighted.residual @ at.covariance
        spread = half * at.covariance @ np.tensordot(self._counts, at.inverse, 1)
        covariance = ((effect.T * self._frequency) @ effect + spread) / self._frequency.sum()
        variance = half**2 * self._squared_weighted_residual(at, self._total[-1, -1]) / self._fixed.size
        variance += half * (1 - half * self._trace(at, 1) / self._fixed.size)
        return np.concatenate([zeros, np.linalg.cholesky(covariance)[self._effects.entries], [np.log(variance)]])

    def __call__(self, parameters: FloatArray) -> Expansion:
        at, frequency = self.solve(parameters), self._frequency
        s, covariance, weighted = at.variance, at.covariance, at.weighted
        shift, u = self.split(parameters)[0], weighted.residual
        contrast = np.append(-shift, 1)
        total = self._total @ contrast
        design = (self._crossed[:, :, :-1] * frequency[:, None, None]).reshape(u.size, len(shift)).T
        effect, twice = u @ covariance, (at.inverse[self._pattern] @ u[:, :, None])[:, :, 0]

        # K is the inverse of V; the names say which products with it are formed.
        r_k_r = (contrast @ total - frequency @ (at.crossed_residual * effect).sum(axis=1)) / s
        r_kk_r = self._squared_weighted_residual(at, contrast @ total)
        r_kkk_r = (r_kk_r - frequency @ (effect * twice).sum(axis=1)) / s
        x_k_r = (total[:-1] - design @ effect.ravel()) / s
        x_kk_r = (x_k_r - design @ (twice @ covariance).ravel()) / s
        x_k_x = (self._total[:-1, :-1] - design @ (covariance @ weighted.design).reshape(u.size, len(shift))) / s
        log_determinant = self._spare * np.log(s) - self._counts @ np.linalg.slogdet(at.inverse).logabsdet

        by_entry, cross, among = weighted.covariance_terms(at.derivatives)
        with_variance = (u.T * frequency) @ twice - np.tensordot(self._counts, at.inverse @ weighted.precision, 1) / 2
        by_variance = s * (r_kk_r - self._trace(at, 1)) / 2
        information = symmetric(
            [x_k_x, cross, s * x_kk_r[:, None]],
            [among - self._effects.curvature(by_entry), s * np.tensordot(at.derivatives, with_variance)[:, None]],
            [np.full((1, 1), s**2 * (r_kkk_r - self._trace(at, 2) / 2) - by_variance)],
        )
        score = np.concatenate([x_k_r, np.tensordot(at.derivatives, by_entry), [by_variance]])
        return Expansion(-(self._fixed.size * np.log(2 * np.pi) + log_determinant + r_k_r) / 2, score, information)

    def mean_gradient(self, parameters: FloatArray) -> FloatArray:
        at, missing = self.solve(parameters), self._fixed.missing
        loading, u = missing.random @ self._effects.basis, at.weighted.residual
        twice = (at.inverse[self._pattern] @ u[:, :, None])[missing.subject, :, 0]
        gradient = at.weighted.mean_gradient(missing.subject, missing.fixed, loading, at.covariance, at.derivatives)
        return np.column_stack([gradient, -at.variance * (loading @ at.covariance * twice).sum(axis=1)])

    def solve(self, parameters: FloatArray) -> Solved:
        shift, own, (log_variance,) = self.split(parameters)
        variance, (covariance, derivatives) = np.exp(log_variance), self._effects.covariance(own)
        inverse = np.linalg.inv(variance * np.eye(len(covariance)) + self._gram @ covariance)
        contrast, solved = np.append(-shift, 1), inverse[self._pattern] @ self._crossed
        weighted = Weighted(inverse @ self._gram, self._pattern, self._frequency, solved @ contrast, solved[:, :, :-1])
        return Solved(variance, covariance, derivatives, inverse, self._crossed @ contrast, weighted)

    def _squared_weighted_residual(self, at: Solved, squared_residual: float) -> float:
        """|V⁻¹r|², using Zᵀ(r − Zb) = s u for the predicted effects b = Du."""
        u = at.weighted.residual
        explained = self._frequency @ (u @ at.covariance * (at.crossed_residual + at.variance * u)).sum(axis=1)
        return (squared_residual - explained) / at.variance**2

    def _trace(self, at: Solved, power: int) -> float:
        """The sum over subjects of the trace of V to the minus `power`."""
        traces = np.trace(np.linalg.matrix_power(at.inverse, power), axis1=1, axis2=2)
        return self._spare / at.variance**power + self._counts @ traces
