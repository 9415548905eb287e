"""The compiled modules are used all together or not at all.

Each is optional when aggreg is built, so any of them may be missing. They call each other through C pointers, which an
interpreted module cannot supply. So importing this module, before any of them, hides the others if one is missing.
"""

import sys
from importlib.machinery import EXTENSION_SUFFIXES, SOURCE_SUFFIXES, FileFinder, SourceFileLoader
from pathlib import Path

from aggreg._errors import warn

# By package. A test holds this to the list in pyproject.toml.
MODULES = {
    "solvers": (
        "_vectors",
        "_support",
        "_span",
        "_task",
        "_node",
        "_scan",
        "_certificate",
        "_relax",
        "_cone",
        "_branch",
    ),
    "sequential": ("_kernels",),
}
_ROOT = Path(__file__).parents[1]

COMPILED = all(
    any((_ROOT / package / f"{name}{suffix}").exists() for suffix in EXTENSION_SUFFIXES)
    for package, names in MODULES.items()
    for name in names
)
if not COMPILED and _ROOT.is_dir():
    for folder in (str(_ROOT / package) for package in MODULES):
        sys.path_importer_cache[folder] = FileFinder(folder, (SourceFileLoader, SOURCE_SUFFIXES))

_told = False


def warn_if_interpreted() -> None:
    """For work that is slow without the compiled modules. It warns once in a process."""
    global _told
    if not COMPILED and not _told:
        _told = True
        warn(
            "aggreg runs interpreted, which makes this step up to some hundreds of times slower. It was installed "
            "without a working C compiler, or is imported from its source folder. Install a compiler and reinstall "
            "aggreg, with pip's -v to see any errors, or leave that folder."
        )
