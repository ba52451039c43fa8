"""The outcome model for each `model.type`."""

from collections.abc import Callable
from typing import Any

from mnar_engine.design.study import Study
from mnar_engine.models.fit import OutcomeModel
from mnar_engine.models.glm import Glm
from mnar_engine.models.glmm import Glmm
from mnar_engine.models.lmm import Lmm
from mnar_engine.models.marginal import Marginal

MODELS: dict[str, Callable[[Any, Study], OutcomeModel]] = {
    "glm": Glm,
    "marginal": Marginal,
    "lmm": Lmm,
    "glmm": Glmm,
    "tobit": Glmm,
}
