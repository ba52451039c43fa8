"""A cap on what this process may allocate, where the system offers one."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mnar_services.settings import MEGABYTE


@contextmanager
def memory_limit(megabytes: int) -> Iterator[None]:
    """On Linux, allocating more than this beyond what is held now raises MemoryError."""
    if sys.platform == "linux":
        import resource

        held = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        wanted = held + megabytes * MEGABYTE
        resource.setrlimit(resource.RLIMIT_DATA, (wanted if hard < 0 else min(wanted, hard), hard))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_DATA, (soft, hard))
    else:
        yield
