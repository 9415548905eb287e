import os
import sys
from pathlib import Path

import pytest
from helpers import frame
from hypothesis import HealthCheck, settings

sys.path.append(str(Path(__file__).parents[1]))  # for benchmarks; it comes last, so that an installed aggreg wins
os.environ["MPLBACKEND"] = "agg"
settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.register_profile("fuzz", settings.get_profile("quick"), derandomize=False, max_examples=5000)
settings.load_profile("quick")


@pytest.fixture
def data():
    return frame()


@pytest.fixture
def plt():
    import matplotlib.pyplot as plt

    yield plt
    plt.close("all")
