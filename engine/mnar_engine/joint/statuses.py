"""The missingness model near its MAR fit, as a function of γ1 and of its other coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from mnar_engine.arrays import FloatArray
from mnar_engine.design.statuses import OBSERVED
from mnar_engine.design.study import Rows
from mnar_engine.limits import require_within
from mnar_engine.missingness.components import Components
from mnar_engine.missingness.transitions import Transitions

_IMPOSSIBLE = -1e3


@dataclass(frozen=True)
class Odds:
    """The log-likelihood but for the missed rows' chances of being missed, and the log odds of those at y = 0.

    `shares` is (2, rows): how a miss divides into an intermittent one and a dropout.
    """

    value: float
    missing: FloatArray
    shares: FloatArray
    observed_chance: FloatArray


class StatusModel:
    """γ1 enters the log odds as `applies` · (y − `origin`). The coefficients are in units of their MAR errors.

    A status that separation rules out under MAR is ruled out under every γ1, and gets no coefficient.
    """

    def __init__(self, rows: Rows, applies: FloatArray, origin: FloatArray) -> None:
        self._rows, self._missed, self.applies = rows, rows.is_missing, applies
        fitted = Transitions(rows, Components((), ())).row_probabilities()
        fitted = np.where((fitted > 1e-6) | (rows.status == np.arange(3)[:, None]), fitted, 0)
        self._logits = np.where(fitted > 0, np.log(fitted.clip(min=1e-300)), _IMPOSSIBLE)
        uncertain = np.count_nonzero(fitted, axis=0) > 1
        histories = np.unique(rows.history[uncertain])
        cells = 4 * rows.predictors.size * len(histories)
        require_within("design_cells", cells, "The missingness model has {} cells", "Lower its order.", "missingness")
        design = ((rows.history[:, None] == histories)[:, :, None] * rows.predictors[:, None]).reshape(len(rows), -1)
        design = design * uncertain[:, None] / np.maximum(np.hypot.reduce(design, axis=0), 1e-300)
        raw = np.einsum("st,rc->srtc", np.eye(3)[:, 1:], design).reshape(3, len(rows), -1)
        fitted /= fitted.sum(axis=0)
        spread = np.sqrt(fitted * rows.frequency)[:, :, None] * (raw - (fitted[:, :, None] * raw).sum(axis=0))
        _, values, vectors = np.linalg.svd(spread.reshape(3 * len(rows), -1), full_matrices=False)
        kept = values > 1e-7 * values.max(initial=0)
        self._directions = raw[1:] @ (vectors[kept].T / values[kept])
        # Taking out what the predictors can absorb of γ1's term changes no fit, and keeps the two apart.
        typical = np.where(self._missed, np.nanmean(rows.outcome), rows.outcome)
        weight = rows.frequency * fitted[OBSERVED] * applies * (typical - origin)
        self._absorbed = np.tensordot(fitted[1:] * weight, self._directions)
        self._by_gamma = -applies * origin - self._directions @ self._absorbed

    def __len__(self) -> int:
        return len(self._absorbed)

    def odds(self, coefficients: FloatArray, gamma: float) -> Odds:
        rows, missed = self._rows, self._missed
        logits = self._logits[1:] - self._logits[OBSERVED] + self._directions @ coefficients + gamma * self._by_gamma
        either = np.logaddexp(*logits)
        observed = (either + gamma * self.applies * rows.outcome)[~missed]
        value = rows.frequency[missed] @ (logits - either)[rows.status[missed] - 1, missed]
        value -= rows.frequency[~missed] @ np.logaddexp(0, observed)
        return Odds(float(value), either[missed], np.exp(logits - either), special.expit(observed))

    def score(self, odds: Odds, by_odds: FloatArray, by_slope: FloatArray) -> FloatArray:
        """By the coefficients and then by γ1, given the outcome part's derivatives at the missed rows."""
        rows, missed = self._rows, self._missed
        by_either = np.empty(len(rows))
        by_either[missed], by_either[~missed] = (
            by_odds - rows.frequency[missed],
            -rows.frequency[~missed] * odds.observed_chance,
        )
        by_logit = odds.shares * by_either + (rows.status == [[1], [2]]) * rows.frequency
        by_gamma = self.applies[missed] @ by_slope + (by_either * self.applies * rows.outcome)[~missed].sum()
        return np.append(np.tensordot(by_logit, self._directions), by_gamma + (by_logit * self._by_gamma).sum())

    def dropout_changes(self) -> FloatArray:
        """(rows, coefficients and γ1): how each moves the part of the dropout log odds that the predictors span."""
        return np.column_stack([self._directions[1], -self._directions[1] @ self._absorbed])
