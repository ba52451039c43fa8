"""The plan for each `method`."""

from collections.abc import Callable
from typing import Any

from mnar_engine.design.table import Table
from mnar_engine.methods.bounds import BoundsPlan
from mnar_engine.methods.dropout.diggle_kenward import DiggleKenwardPlan
from mnar_engine.methods.dropout.influence import LocalInfluencePlan
from mnar_engine.methods.isni import IsniPlan
from mnar_engine.methods.nisni import NisniPlan
from mnar_engine.methods.plan import Plan
from mnar_engine.methods.profile import ProfilePlan
from mnar_engine.methods.trial.plan import MeanScorePlan

METHODS: dict[str, Callable[[Table, Any, str], Plan]] = {
    "isni": IsniPlan,
    "bounds": BoundsPlan,
    "nisni": NisniPlan,
    "profile": ProfilePlan,
    "diggle_kenward": DiggleKenwardPlan,
    "local_influence": LocalInfluencePlan,
    "mean_score": MeanScorePlan,
}
