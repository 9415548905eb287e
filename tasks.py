"""Run a task in a virtual environment that this script sets up by itself: python tasks.py <task> [arguments]."""

import hashlib
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from configparser import ConfigParser
from pathlib import Path

ROOT = Path(__file__).resolve().parent
KERNEL = [path for types in (ROOT / "aggreg/solvers").glob("*.pxd") for path in (types, types.with_suffix(".py"))]
KERNEL += [path for pattern in ("*.pyx", "*.h") for path in (ROOT / "aggreg/solvers").glob(pattern)]
BUILD_INPUTS = ["setup.cfg", "pyproject.toml", "aggreg/sequential/_kernels.py", *sorted(KERNEL)]
EXAMPLE = """
import aggreg
data = aggreg.datasets.load_co2()
print(aggreg.aggregate("co2 ~ .", data).fit().summary())
"""


def run(*command, cwd=ROOT, **environment):
    if status := subprocess.run(list(map(str, command)), cwd=cwd, env=os.environ | environment).returncode:
        sys.exit(status)


def make_environment(folder):
    python = folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.with_stem("pip").exists():
        run(sys.executable, "-m", "venv", "--clear", folder)
    return python


def environment(extra="", name=".venv", pins=()):
    """The Python of an environment with this checkout installed, reinstalling only when its build inputs change."""
    python = make_environment(ROOT / name)
    stamp = ROOT / name / f"installed-{extra}"
    digest = hashlib.sha256(b"".join((ROOT / path).read_bytes() for path in BUILD_INPUTS)).hexdigest()
    if not stamp.exists() or stamp.read_text() != digest:
        print(f"Installing into {name}; this takes a minute or two the first time.", file=sys.stderr, flush=True)
        run(python, "-m", "pip", "install", "--quiet", "--editable", f".[{extra}]" if extra else ".", *pins)
        stamp.write_text(digest)
    return python


def example():
    """Print the summary of a real aggregation."""
    run(environment(), "-c", EXAMPLE)


def test(*arguments):
    """Run the tests. Arguments go to pytest."""
    run(environment("test"), "-m", "pytest", *arguments)


def lint():
    """Check style, types, the direction of imports and the public docstrings."""
    python = environment("lint")
    run(python, "-m", "ruff", "check", ".")
    run(python, "-m", "ruff", "format", "--check", ".")
    run(python, "-m", "mypy")
    run(python.with_stem("lint-imports"))
    run(python, "scripts/public_names.py")


def versions(*arguments):
    """Run the tests on the oldest dependencies allowed, and then on the newest. Needs Python 3.10 to 3.12."""
    settings = ConfigParser()
    settings.read(ROOT / "setup.cfg")
    required = settings["options"]["install_requires"].split() + settings["options.extras_require"]["test"].split()
    run(
        environment("test", ".venv-oldest", [line.replace(">=", "==") for line in required]), "-m", "pytest", *arguments
    )
    shutil.rmtree(ROOT / ".venv-newest", ignore_errors=True)
    run(environment("test", ".venv-newest"), "-m", "pytest", *arguments)


def docs():
    """Build the documentation into docs/_build/html, failing on any warning."""
    python = environment("docs")
    path = f"{python.parent}{os.pathsep}{os.environ['PATH']}"  # so that the vignettes' kernel is this Python
    run(python, "-m", "sphinx", "--fail-on-warning", "--quiet", "docs", "docs/_build/html", PATH=path)
    print("Open", ROOT / "docs/_build/html/index.html")


def readme():
    """Draw the README's picture, and print its examples' output into it."""
    run(environment("plot"), "scripts/make_readme.py")


def bench(*arguments):
    """Run the benchmarks, or those named. See docs/speed.md."""
    run(environment("bench"), "-m", "benchmarks", *arguments)


def package():
    """Build the source distribution and a wheel, and try each way of installing in an empty environment."""
    python = environment("build")
    shutil.rmtree(ROOT / "dist", ignore_errors=True)
    run(python, "-m", "build")
    (wheel,), (source,) = (ROOT / "dist").glob("*.whl"), (ROOT / "dist").glob("*.tar.gz")
    ways = [(wheel, None), (f"git+{ROOT.as_uri()}", None), (source, "exit 1")]
    if os.name == "posix":
        ways.append((source, 'case "$*" in *_span.c*) exit 1;; esac; exec cc "$@"'))  # it fails on one file alone
    for target, faulty_compiler in ways:
        with tempfile.TemporaryDirectory() as folder:
            fresh, settings = make_environment(Path(folder) / "env"), {}
            if faulty_compiler:
                script = Path(folder) / "cc"
                script.write_text(f"#!/bin/sh\n{faulty_compiler}\n")
                script.chmod(0o755)
                settings = {"CC": str(script)}
            run(fresh, "-m", "pip", "install", "--quiet", "--no-cache-dir", target, **settings)
            run(fresh, "-c", f"{EXAMPLE}\nassert aggreg.solvers.COMPILED is {not faulty_compiler}", cwd=folder)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(source) as archive:
        archive.extractall(folder)
        run(sys.executable, "tasks.py", "test", "-q", cwd=next(Path(folder).iterdir()))


TASKS = {task.__name__: task for task in (example, test, lint, versions, docs, readme, bench, package)}

if __name__ == "__main__":
    if sys.version_info < (3, 10):  # noqa: UP036
        sys.exit("aggreg needs Python 3.10 or later.")
    if len(sys.argv) < 2 or sys.argv[1] not in TASKS:
        sys.exit("\n".join([__doc__, "", *(f"  {name:9} {task.__doc__}" for name, task in TASKS.items())]))
    TASKS[sys.argv[1]](*sys.argv[2:])
