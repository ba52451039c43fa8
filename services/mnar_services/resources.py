"""Datasets and jobs as clients see them."""

from datetime import datetime
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from mnar_engine.schema.base import Column, Reply, Request
from mnar_engine.schema.methods import Analysis
from mnar_engine.schema.results import Failure
from mnar_services.reading.description import Description

ID_PATTERN = r"^[0-9a-f]{32}$"
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
UNFINISHED = ("queued", "running")
Records = Annotated[list[dict[Column, str | int | float | bool | None]], Field(min_length=1)]


class Dataset(Description):
    id: str
    created_at: datetime


class DatasetPage(Reply):
    items: list[Dataset]
    """Newest first."""
    next: str | None
    """The value of `after` for the next page."""


class JobRequest(Request):
    """An analysis of an uploaded dataset, or of records given with it."""

    dataset_id: Annotated[str, Field(pattern=ID_PATTERN)] | None = None
    data: Records | None = None
    """One object a row; a missing value is null or absent. It is deleted with the job."""
    analysis: Analysis

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.dataset_id is None) == (self.data is None):
            raise ValueError("give either dataset_id or data")
        return self


class Job(Reply):
    id: str
    status: Status
    progress: float
    """The share of the work that is done, from 0 to 1."""
    error: Failure | None
    method: str
    dataset_id: str
    analysis: dict[str, Any]
    """As submitted."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class JobPage(Reply):
    items: list[Job]
    """Newest first."""
    next: str | None
    """The value of `after` for the next page."""
