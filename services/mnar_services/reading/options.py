"""How a file is to be read. Whatever is left out is found from its content."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from mnar_engine.schema.base import Column

Format = Literal["delimited", "excel", "json", "parquet", "r", "sas7bdat", "spss", "stata", "xpt"]
Separator = Literal[",", ";", "|", ":", "tab", "space"]
Decimal = Literal[".", ","]
Thousands = Literal[",", ".", "'", "space", "none"]


class ReadOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, use_attribute_docstrings=True)

    filename: Column | None = None
    """For display. The format is recognised by content."""
    format: Format | None = None
    encoding: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,30}$")] | None = None
    """Such as `utf-8` or `cp1250`."""
    separator: Separator | None = None
    decimal: Decimal | None = None
    thousands: Thousands | None = None
    header_row: int | None = Field(None, ge=1, le=200)
    """The row with the columns' names, counted from 1."""
    sheet: Column | None = None
    """The sheet of a workbook, the object of an .rda file or the member of an XPT library."""
    missing: list[Column] = []
    """A further code for missing, such as `-99`; or, for one column, `score=-99`."""
    text: list[Column] = []
    """A column to take as a factor just as it is written: only an empty cell is missing."""
    numeric: list[Column] = []
    """A column that must be numbers, even with leading zeros."""

    @property
    def stated_decimal(self) -> Decimal | None:
        """The decimal mark, if it is given or follows from the mark for thousands."""
        implied: dict[Thousands | None, Decimal] = {".": ",", ",": "."}
        return self.decimal or implied.get(self.thousands)
