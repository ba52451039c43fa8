"""A dataset's columns, and how its file was read."""

from typing import Literal

from mnar_engine.schema.base import Reply
from mnar_engine.schema.results import Notice
from mnar_services.reading.options import Decimal, Format, Separator, Thousands


class Reading(Reply):
    """Each of these can be set by the upload option of the same name."""

    format: Format
    encoding: str | None = None
    separator: Separator | None = None
    decimal: Decimal | None = None
    thousands: Thousands | None = None
    header_row: int | None = None
    sheet: str | None = None


class ColumnDescription(Reply):
    """A column as it was read."""

    name: str
    type: Literal["number", "logical", "text", "factor"]
    """A factor is text that the file or the `text` option declares to be categories."""
    label: str | None
    missing: int
    levels: list[str] | None
    """The distinct values, if there are at most 50."""
    value_labels: dict[str, str] | None
    """For display only: codes stay numeric."""


class Description(Reply):
    filename: str | None
    sha256: str
    """Of the bytes that were uploaded."""
    rows: int
    columns: list[ColumnDescription]
    reading: Reading
    warnings: list[Notice]
