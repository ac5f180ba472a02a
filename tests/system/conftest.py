import os
import platform

import pytest

from tests.system.debian import run
from tests.system.disks import RELEASES, make_disk


@pytest.fixture(scope="session", autouse=True)
def _able_host():
    if os.getuid() != 0 or platform.machine() != "x86_64":
        pytest.exit("The system tests need root on an x86-64 PC: sudo make test-system", 1)


@pytest.fixture(scope="session")
def _installed_disk(tmp_path_factory):
    disk = make_disk(tmp_path_factory.mktemp("installed") / "disk", "current")
    yield disk
    disk.unlink()


@pytest.fixture(scope="module")
def fresh_disk(_installed_disk, tmp_path_factory, request):
    """This checkout is installed on it, and has never run."""
    disk = tmp_path_factory.mktemp(request.path.stem) / "disk"
    run("cp", "--sparse=always", _installed_disk, disk)
    yield disk
    disk.unlink()


@pytest.fixture(params=RELEASES)
def released_disk(tmp_path, request):
    """An earlier release is installed on it, and has never run."""
    disk = make_disk(tmp_path / "disk", request.param)
    yield disk
    disk.unlink()
