import shutil
import subprocess

import pytest

from tests.c.building import Installation
from warmqp_service import running


def _has(*packages):
    return any(subprocess.run(["pkg-config", "--exists", name]).returncode == 0 for name in packages)


@pytest.fixture(scope="session")
def installed(tmp_path_factory):
    for name in ("cc", "cmake", "make", "pkg-config"):
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
    if not (_has("libcurl") and _has("msgpack-c", "msgpack")):
        pytest.skip("the headers of libcurl or msgpack-c are not installed")
    return Installation(tmp_path_factory.mktemp("c"))


@pytest.fixture(scope="module")
def url(installed):
    with running(store="memory") as url:
        yield url
