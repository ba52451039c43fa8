"""What every method offers to whoever runs it."""

from collections.abc import Sequence
from importlib import metadata
from typing import Any, Protocol

from mnar_engine.schema.analysis import OnData
from mnar_engine.schema.methods import Result
from mnar_engine.schema.results import Provenance

VERSION = metadata.version("mnar")
Output = dict[str, Any]


class Plan(Protocol):
    """Making a plan checks all that can be checked without fitting.

    Its `parts` can run in any order and in any process. Each gives JSON, the same wherever it runs.
    """

    @property
    def parts(self) -> int:
        """How many come before `finish`; none, if that does all the work."""

    @property
    def long(self) -> bool:
        """Whether it may well take more than a few seconds."""

    def run(self, part: int) -> Output: ...

    def finish(self, outputs: Sequence[Output]) -> Result: ...


class SingleStep:
    """For a plan whose `finish` does all the work."""

    parts = 0

    def run(self, part: int) -> Output:
        raise IndexError(part)


def provenance(analysis: OnData, data_sha256: str, seed: int | None = None) -> Provenance:
    echoed = analysis.model_dump(mode="json", exclude_none=True)
    return Provenance(
        version=VERSION, data_sha256=data_sha256, analysis={"method": echoed["method"]} | echoed, seed=seed
    )
