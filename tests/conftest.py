import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data_dir():
    """The laboratory data, which is not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    path = Path(os.environ.get("QTOMO_DATA", default))
    if not path.is_dir():
        reason = f"The laboratory data is not in {path}; set QTOMO_DATA."
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


@pytest.fixture
def rng():
    return np.random.default_rng(2026)
