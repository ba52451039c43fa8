"""Any analysis and any result, told apart by `method`."""

from typing import Annotated

from pydantic import Field

from mnar_engine.schema.analysis import BoundsAnalysis, IsniAnalysis
from mnar_engine.schema.results import BoundsResult, IsniResult

Analysis = Annotated[IsniAnalysis | BoundsAnalysis, Field(discriminator="method")]
Result = Annotated[IsniResult | BoundsResult, Field(discriminator="method")]
