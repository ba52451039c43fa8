"""Any analysis and any result, told apart by `method`."""

from typing import Annotated

from pydantic import Field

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
