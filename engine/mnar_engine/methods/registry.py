"""The plan for each `method`."""

from collections.abc import Callable
from typing import Any

from mnar_engine.design.table import Table
from mnar_engine.methods.bounds import BoundsPlan
from mnar_engine.methods.isni import IsniPlan
from mnar_engine.methods.nisni import NisniPlan
from mnar_engine.methods.plan import Plan
from mnar_engine.methods.trial.plan import MeanScorePlan

METHODS: dict[str, Callable[[Table, Any, str], Plan]] = {
    "isni": IsniPlan,
    "bounds": BoundsPlan,
    "nisni": NisniPlan,
    "mean_score": MeanScorePlan,
}
