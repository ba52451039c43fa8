"""Any analysis and any result, told apart by `method`."""

from functools import cache
from typing import Annotated, Literal

from pydantic import Field, TypeAdapter

from mnar_engine.schema.analysis import BoundsAnalysis, IsniAnalysis
from mnar_engine.schema.joint import (
    DiggleKenwardAnalysis,
    DiggleKenwardResult,
    LocalInfluenceAnalysis,
    LocalInfluenceResult,
    ProfileAnalysis,
    ProfileResult,
)
from mnar_engine.schema.nonlinear import NisniAnalysis, NisniResult
from mnar_engine.schema.results import BoundsResult, IsniResult
from mnar_engine.schema.trial import MeanScoreAnalysis, MeanScoreResult

MethodName = Literal["isni", "bounds", "nisni", "profile", "diggle_kenward", "local_influence", "mean_score"]
Analysis = Annotated[
    IsniAnalysis
    | BoundsAnalysis
    | NisniAnalysis
    | ProfileAnalysis
    | DiggleKenwardAnalysis
    | LocalInfluenceAnalysis
    | MeanScoreAnalysis,
    Field(discriminator="method"),
]
Result = Annotated[
    IsniResult
    | BoundsResult
    | NisniResult
    | ProfileResult
    | DiggleKenwardResult
    | LocalInfluenceResult
    | MeanScoreResult,
    Field(discriminator="method"),
]


def read_result(stored: str) -> Result:
    """Results of earlier releases must go on passing, so a new field of a result needs a default."""
    return _results().validate_json(stored)


@cache
def _results() -> TypeAdapter[Result]:
    return TypeAdapter(Result)
