from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def corpus():
    """The folder of outside test problems. It is not part of the repository."""
    path = Path(__file__).resolve().parents[2] / "shared" / "corpus"
    if not path.is_dir():
        pytest.skip("../shared/corpus is absent")
    return path
