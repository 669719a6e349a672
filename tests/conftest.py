import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from sphygmo_edge import load_bundle

settings.register_profile("seeded", deadline=None, derandomize=True, max_examples=40, database=None)
settings.load_profile("seeded")


# No test may read or write the user's own calibration or cache.
_HOME = tempfile.TemporaryDirectory()
os.environ |= {"XDG_STATE_HOME": f"{_HOME.name}/state", "SPHYGMO_CACHE": f"{_HOME.name}/cache"}


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("SPHYGMO_DATA")
    if not folder:
        pytest.skip("needs the real recordings: set SPHYGMO_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def bundle():
    return load_bundle("nnoe-ppg")
