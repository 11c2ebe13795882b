import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=200)
settings.load_profile("seeded")
pytest.register_assert_rewrite("tests.support", "tests.release.frozen")


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(scope="session", autouse=True)
def compiled():
    """Fills the kernels' cache under its lock, so that test processes do not race on it and children are soon ready."""
    import risemu

    chapters = {"estimator.name": "admm", "optimizer.name": "gradient"}
    for changes in ({}, chapters):
        list(risemu.emulate(risemu.Scenario().changed(changes), frames=1))
