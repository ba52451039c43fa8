"""Sensitivity of a study's conclusions to data that are missing not at random.

The public interface is what this module exports, and the fields of the results. The rest may change.
"""

from mnar_engine.entry import analyse
from mnar_engine.errors import AnalysisError

__all__ = ["AnalysisError", "analyse"]
