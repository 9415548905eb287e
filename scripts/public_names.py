"""The package's public objects. Run as a script, it checks that their docstrings follow numpydoc."""

import inspect
import sys

import aggreg

# Summaries, sections and their order; every parameter, in order and described; and what is returned.
CHECKS = {"GL05", "GL06", "GL07", "GL08", "SS01", "SS03", "PR01", "PR02", "PR03", "PR07", "RT01", "RT03"}
# Users never construct these, so their arguments are not public.
MADE_BY_US = ("Results", "GroupedAggregation", "Bound", "Error", "Warning")


def public_objects():
    """By dotted name: the functions and classes, and the members that our own classes define."""
    found = {}
    for module in (aggreg, aggreg.theory, aggreg.datasets, aggreg.sklearn):
        for name in module.__all__:
            if callable(value := getattr(module, name)):
                found[f"{module.__name__}.{name}"] = value
    for name, kind in [item for item in found.items() if inspect.isclass(item[1])]:
        ours = [base for base in kind.__mro__ if base.__module__.startswith("aggreg")]
        for member in sorted({key for base in ours for key in vars(base) if not key.startswith(("_", "set_"))}):
            if callable(value := getattr(kind, member)) or isinstance(value, property):
                found[f"{name}.{member}"] = value
    return found


def faults():
    from numpydoc.validate import validate

    for name in public_objects():
        for code, message in validate(name)["errors"]:
            if code in CHECKS and not (code.startswith("PR") and name.endswith(MADE_BY_US)):
                yield f"{name}: {message}"


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
