"""Any analysis and any result, told apart by `method`."""

from typing import Annotated

from pydantic import Field

from mnar_engine.schema.analysis import BoundsAnalysis, IsniAnalysis
from mnar_engine.schema.nonlinear import NisniAnalysis, NisniResult
from mnar_engine.schema.results import BoundsResult, IsniResult
from mnar_engine.schema.trial import MeanScoreAnalysis, MeanScoreResult

Analysis = Annotated[IsniAnalysis | BoundsAnalysis | NisniAnalysis | MeanScoreAnalysis, Field(discriminator="method")]
Result = Annotated[IsniResult | BoundsResult | NisniResult | MeanScoreResult, Field(discriminator="method")]
