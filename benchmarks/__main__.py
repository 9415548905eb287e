"""Measure aggreg beside its peers in one run: python tasks.py bench [names]. Run nothing else meanwhile."""

import sys
import warnings

from benchmarks import accuracy, coverage, losses, scale, search, through_time, uncertainty, whole_fits
from benchmarks.tools import MISSED, Skipped

BENCHMARKS = {
    job.__name__: job
    for module in (search, whole_fits, losses, scale, accuracy, through_time, uncertainty, coverage)
    for job in module.JOBS
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n{name}: {BENCHMARKS[name].__doc__}", flush=True)
        try:
            BENCHMARKS[name]()
        except Skipped as reason:
            print(f"  skipped: {reason}")
    if MISSED:
        sys.exit(f"\n{len(MISSED)} targets missed.")
