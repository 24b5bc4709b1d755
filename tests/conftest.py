import os
import random
from pathlib import Path

# Set before NumPy loads: the tests run in parallel processes, and draw on no screen.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# Throughout the tests, compiled functions check the types of their arrays.
os.environ["GOLDSTEIN_CHECK_TYPES"] = "1"

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
# For `make test-long`: fresh examples each time, and many more of them.
settings.register_profile(
    "long", settings.get_profile("seeded"), derandomize=False, max_examples=1000
)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


def pytest_runtest_setup(item):
    """A call with no seed, as in the manual, gets its entropy from the test's name."""
    entropy = random.Random(item.nodeid + os.environ.get("TEST_SEED", ""))
    np.random.bit_generator.randbits = entropy.getrandbits
    np.random.seed(entropy.getrandbits(32))  # noqa: NPY002, SciPy draws from it


@pytest.fixture(scope="session")
def root():
    return Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def shared(root):
    def folder(name):
        if not (root.parent / "shared" / name).is_dir():
            pytest.skip(f"the public data in ../shared/{name} is not at hand")
        return root.parent / "shared" / name

    return folder


@pytest.fixture(scope="session")
def public_polytopes(shared):
    return shared("polytopes")
