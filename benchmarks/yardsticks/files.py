"""Other people's predictions, read from the folder that AGGREG_DATA names, or else from ../shared/data.

Each is a CSV file, compressed or not. The outcome is the column `y`, a label's name starts with an underscore, and
every other column is a candidate. docs/accuracy.md lists the files with their labels and public sources.
"""

import os
from pathlib import Path

import pandas as pd

from benchmarks.tools import ROOT, Skipped

FOLDER = Path(os.environ.get("AGGREG_DATA", ROOT.parent / "shared" / "data"))


def read(name):
    """The file called `name`, from any depth of the folder."""
    for path in sorted(FOLDER.rglob(f"{name}.csv*")):
        return pd.read_csv(path)
    raise Skipped(f"it needs {name}.csv in {FOLDER}, which is not distributed with aggreg")


def candidate_names(rows):
    """The candidates that have at least one value."""
    return [name for name in rows.columns.drop("y") if not name.startswith("_") and rows[name].notna().any()]


def without_gaps(rows):
    """The outcome and the candidates. A gap takes the mean of its row, since most peers cannot run with gaps."""
    x = rows[candidate_names(rows)]
    x = x.mask(x.isna(), x.mean(axis=1), axis=0)
    return rows[["y"]].join(x).dropna()
