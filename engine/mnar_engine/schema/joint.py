"""The requests and results of the methods that fit the joint selection model, or perturb it."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from mnar_engine.schema.analysis import Missingness, Panel, Seed, Selection
from mnar_engine.schema.base import Label, Level, Reply, Request
from mnar_engine.schema.models import LmmModel, MarginalModel
from mnar_engine.schema.results import BaseResult, Estimate

Gamma = Annotated[float, Field(ge=-1e30, le=1e30)]


class ProfileAnalysis(Selection):
    """The maximum-likelihood fit of the joint selection model at each γ1."""

    method: Literal["profile"]
    gamma: Annotated[list[Gamma], Field(min_length=1, max_length=200)] | None = None
    """Default: 13 values, from -1.5 to 1.5 standardised units."""
    group: Level | None = None
    """The one level of `nonignorability.by` to which γ1 applies."""
    targets: list[Label] = Field([], max_length=50)
    """The terms for which to find the γ1 at which significance tips."""
    strata: None = None

    @model_validator(mode="after")
    def _has_one_parameter(self) -> Self:
        asked = self.nonignorability
        if (asked is None) != (self.group is None) or (asked and asked.by_type):
            raise ValueError("a curve has one γ1: common, or for the level `group` of nonignorability.by")
        if self.missingness.probabilities or getattr(self.missingness.unknown, "partly", None):
            raise ValueError("the joint model takes neither missingness.probabilities nor partly")
        if getattr(self.model, "quadrature", None) or getattr(self.model, "prior_weights", None):
            raise ValueError("the joint model takes neither model.quadrature nor prior_weights")
        return self


class CurvePoint(Reply):
    """The joint model's fit at one γ1."""

    gamma: float
    standardised: float
    """γ1 times σ_Y."""
    converged: bool
    log_likelihood: float | None
    """Of the outcomes and the statuses together."""
    parameters: list[Estimate]


class Tangent(Reply):
    """A term under MAR, and the line `estimate` + `isni` · γ1."""

    term: str
    estimate: float | None
    std_error: float | None
    p_value: float | None
    isni: float | None
    holds_from: float
    holds_to: float
    """As far as the curve's points stay within a quarter of a MAR standard error of it."""


class GammaTippingPoint(Reply):
    """The γ1 at which a term's significance changes; null if it does not on the curve."""

    term: str
    gamma: float | None
    statement: str


class ProfileResult(BaseResult):
    """The exact sensitivity curves, with their tangents and tipping points."""

    method: Literal["profile"] = "profile"
    outcome_sd: float
    curve: list[CurvePoint]
    tangents: list[Tangent]
    tipping_points: list[GammaTippingPoint]


class DropoutAnalysis(Selection):
    """What the two methods for monotone dropout share. The default predictor of dropout is `last(y)`."""

    model: Annotated[LmmModel | MarginalModel, Field(discriminator="type")]
    """The model of the outcome, which must be normal."""
    panel: Panel
    form: Literal["raw", "incremental"] = "raw"
    """Whether dropout depends on the current outcome, or on its change since the visit before."""
    cut_at_first_gap: bool = False
    """Treats each subject as having dropped out at its first missed visit."""
    seed: Seed = 1
    """The same seed gives the same result."""
    nonignorability: None = None
    strata: None = None
    weights: None = None

    @model_validator(mode="after")
    def _only_predictors(self) -> Self:
        if self.missingness != Missingness(predictors=self.missingness.predictors):
            raise ValueError("every missed visit is a dropout here, so missingness takes only predictors")
        return self


class Bootstrap(Request):
    """Simulated null distributions for the two likelihood ratios (Jansen et al. 2006, section 7.2)."""

    kind: Literal["parametric", "semiparametric"] = "parametric"
    """Whether a replicate's outcomes are drawn from the fitted model or resampled."""
    replicates: int = Field(400, ge=1, le=1_000_000)
    """For each test."""


class DiggleKenwardAnalysis(DropoutAnalysis):
    """MCAR, MAR and MNAR fits with a logistic model for dropout (Diggle and Kenward 1994)."""

    method: Literal["diggle_kenward"]
    bootstrap: Bootstrap | None = None
    """Absent: the tests are referred to chi-square alone."""


class LocalInfluenceAnalysis(DropoutAnalysis):
    """How far each subject would move the MAR fit if it alone dropped out not at random (Jansen et al. 2006)."""

    method: Literal["local_influence"]
    simulations: int = Field(0, ge=0, le=1_000_000)
    """Data sets to simulate for the envelope."""
    without: list[Label | int | float] | None = None
    """The subjects to leave out of the refit. Default: those that are flagged."""


class DropoutFit(Reply):
    """The outcome model and the dropout model, fitted together."""

    log_likelihood: float
    """Of the outcomes and the dropouts together."""
    parameters: list[Estimate]
    dropout: list[Estimate]
    """The log odds of dropping out; the current outcome's term, or its change's, is `current`."""


class DropoutFits(Reply):
    """A fit for each assumption about dropout."""

    mcar: DropoutFit
    mar: DropoutFit
    mnar: DropoutFit | None
    """Null if no start converged."""


class Start(Reply):
    """The MNAR fit from one starting value; null where it did not converge."""

    start: float
    current: float | None
    log_likelihood: float | None


class BootstrapTest(Reply):
    """A likelihood ratio against its simulated null distribution."""

    replicates: int
    failed: int
    p_value: float | None
    critical_values: dict[str, float]
    """The null distribution's quantiles, by level."""


class LikelihoodRatio(Reply):
    """Twice the difference between two fits' log-likelihoods."""

    null: Literal["mcar", "mar"]
    alternative: Literal["mar", "mnar"]
    statistic: float
    degrees_of_freedom: int
    chi_square_p_value: float | None
    """Not to be trusted for MAR against MNAR; see the warnings."""
    bootstrap: BootstrapTest | None


class DiggleKenwardResult(BaseResult):
    """The MCAR, MAR and MNAR fits, and their likelihood ratios."""

    method: Literal["diggle_kenward"] = "diggle_kenward"
    fits: DropoutFits
    starts: list[Start]
    """Where the MNAR fit went from each starting value of `current`."""
    tests: list[LikelihoodRatio]


class SubjectInfluence(Reply):
    """The curvature C_i of one subject, and its parts."""

    subject: str
    total: float
    measurement: float
    dropout: float
    mean: float
    covariance: float
    """Those two are for the profile likelihoods, so they sum to `measurement` only about."""
    calibrated: float
    """`total` times the number of subjects."""
    direction: float
    """Its entry in the direction of greatest curvature."""
    flagged: bool
    """Whether `total` is over twice the mean."""


class Envelope(Reply):
    """Upper limits for the values of `total` in descending order, under the fitted MAR model."""

    simulations: int
    failed: int
    pointwise: list[float]
    simultaneous: list[float]
    beyond: list[str]
    """The leading subjects that lie above the simultaneous bound."""


class Refit(Reply):
    """The MAR fit without some subjects."""

    without: list[str]
    fit: DropoutFit


class LocalInfluenceResult(BaseResult):
    """Each subject's influence on the MAR fit."""

    method: Literal["local_influence"] = "local_influence"
    c_max: float
    subjects: list[SubjectInfluence]
    """The most influential first."""
    fit: DropoutFit
    refit: Refit | None
    envelope: Envelope | None
