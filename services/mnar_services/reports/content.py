"""What a report says about one method's result, apart from how it is laid out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mnar_services.reports.tables import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Plot:
    """Drawn only if a report is made. `height` is in inches."""

    caption: str
    height: float
    draw: Callable[["Figure"], None]


@dataclass(frozen=True)
class Conclusion:
    """`terms` says against what departure from MAR the estimates were tried."""

    headline: str
    findings: Sequence[str]
    terms: str


@dataclass(frozen=True)
class Content:
    """The command line prints `tables`; a report also has the `details`."""

    title: str
    conclusion: Conclusion
    plots: Sequence[Plot]
    tables: Sequence[Table]
    details: Sequence[Table]
    methods: str
    references: Sequence[str]
