"""An installation in which some module failed to compile runs wholly interpreted, and says so once."""

import re
import shutil
import subprocess
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import pytest
from helpers import ROOT, needs_compiler

import aggreg
from aggreg.solvers._compiled import MODULES

PROGRAM = """
import sys, warnings
import numpy as np
import aggreg

values = np.random.default_rng(0).normal(size=(200, 5))
y, x = values[:, :2].sum(axis=1), values[:, 1:]
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    print(aggreg.Aggregation(y, x).fit().selected, len(caught))
    aggreg.methods._request._MANY_VALUES = 100
    for _ in range(2):
        aggreg.Aggregation(y, x).fit("online")
print(sum("runs interpreted" in str(warning.message) for warning in caught))
print({module.__file__[-3:] for name, module in sys.modules.items() if name.startswith("aggreg")})
"""


def test_the_list_of_modules_is_that_of_the_build():
    built = re.findall(r'^name = "aggreg\.(\w+)\.(\w+)"', (ROOT / "pyproject.toml").read_text(encoding="utf-8"), re.M)
    assert set(built) == {(package, name) for package, names in MODULES.items() for name in names}


@needs_compiler
@pytest.mark.parametrize("missing", ["solvers/_span", "sequential/_kernels"])
def test_one_missing_module_turns_off_all_the_others(missing, tmp_path):
    copy = tmp_path / "aggreg"
    shutil.copytree(Path(aggreg.__file__).parent, copy, ignore=shutil.ignore_patterns("*.c", "*.csv"))
    for suffix in EXTENSION_SUFFIXES:
        (copy / f"{missing}{suffix}").unlink(missing_ok=True)
    done = subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.stdout.splitlines() == ["['x1'] 0", "1", "{'.py'}"], done.stderr
