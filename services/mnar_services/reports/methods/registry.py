"""The content for each `method`."""

from collections.abc import Callable
from typing import Any

from mnar_engine.schema.methods import Result
from mnar_services.reports.content import Content
from mnar_services.reports.methods import bounds, diggle_kenward, isni, local_influence, mean_score, nisni, profile
from mnar_services.reports.study import data_tables
from mnar_services.reports.tables import Table

_CONTENTS: dict[str, Callable[[Any], Content]] = {
    "isni": isni.content,
    "bounds": bounds.content,
    "nisni": nisni.content,
    "profile": profile.content,
    "diggle_kenward": diggle_kenward.content,
    "local_influence": local_influence.content,
    "mean_score": mean_score.content,
}


def content_of(result: Result) -> Content:
    return _CONTENTS[result.method](result)


def all_tables(result: Result) -> list[Table]:
    content = content_of(result)
    return [each for each in (*content.tables, *content.details, *data_tables(result.data)) if each.rows]
