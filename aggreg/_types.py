"""Array aliases shared by every layer."""

from typing import Any

from numpy.typing import NDArray

Floats = NDArray[Any]
Integers = NDArray[Any]
Flags = Any  # NumPy's stubs cannot tell a reduction along an axis from a single bool
