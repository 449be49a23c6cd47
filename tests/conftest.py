import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets that data/README.md describes."""
    folder = os.environ.get("CBMFIT_PUBLIC_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("CBMFIT_PUBLIC_DATA does not name a folder")
    return Path(folder)
