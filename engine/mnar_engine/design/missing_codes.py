"""Spots a number, such as -99, that probably stands for a missing value."""

import numpy as np

from mnar_engine.arrays import FloatArray
from mnar_engine.errors import counted
from mnar_engine.schema.results import Notice

_CODES = {sign * int(digit * length) for sign in (-1, 1) for digit in "789" for length in range(2, 8)} | {-9, 998, 9998}


def suspected_code(name: str, values: FloatArray) -> Notice | None:
    """A usual code that lies at either end, far from all the other values or alone in being negative."""
    values = values[np.isfinite(values)]
    for end in (values.min(), values.max()) if len(values) else ():
        if end in _CODES and len(others := values[values != end]):
            gap, spread = max(others.min() - end, end - others.max()), np.ptp(others)
            if gap > spread > 0 or end < 0 <= others.min():
                message = (
                    f'"{name}" is {end:g} in {counted(len(values) - len(others), "row")}, far from its other values. '
                    f'If that means missing, upload the file with the option missing set to "{name}={end:g}".'
                )
                return Notice(code="suspected_missing_code", message=message)
    return None
