"""Settings for every test: repeatable, off screen, and never beyond this machine."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.setdefault("SBSM_CHECK_BUFFERS", "1")  # read when the engine is imported
# Processes that tests start get the code under test and its compiled kernels, not an installed copy.
os.environ["PYTHONPATH"] = str(Path(__file__).parents[1])
os.environ["MPLBACKEND"] = "Agg"
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"

# No deadline: the first example of a test may have to compile a kernel.
settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def root(pytestconfig):
    """The top of the repository."""
    return pytestconfig.rootpath
