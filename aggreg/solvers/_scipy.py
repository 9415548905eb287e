"""SciPy's routines for small matrices, imported on first use, since that takes a third as long as importing pandas.

Large matrices go to NumPy instead. The two libraries often bring separate thread pools, and when both are awake they
fight over the cores: a fit of 1000 × 50 then takes three times as long.
"""

from importlib import import_module
from typing import Any


class _Late:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        routine = getattr(import_module(self._module), name)
        setattr(self, name, routine)
        return routine


lapack, linalg = _Late("scipy.linalg.lapack"), _Late("scipy.linalg")
