"""The disk of a fresh Debian PC, on which a checkout's installer has run."""

import shutil
import tempfile
from pathlib import Path

from tests.system.debian import CHECKOUT, pc_root, pc_wheels, run

RELEASES = ("02f8531", "c4cfda1")
GUEST_FILES = Path(__file__).with_name("guest")
INSTALL = "PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels /srv/{version}/systemd/install.sh"


def make_disk(path, installed):
    """`installed` is "current" or one of RELEASES. Its checkout and the current one are in /srv.

    The first installation runs in a chroot: emulated, unpacking and compiling scipy would take many minutes.
    """
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        root = Path(folder, "root")
        run("cp", "--archive", pc_root(), root)
        shutil.copytree(GUEST_FILES, root, dirs_exist_ok=True)
        _copy_working_tree(root / "srv/current")
        if installed in RELEASES:
            _copy_release(root / "srv" / installed)
        for version in {"current", installed}:
            shutil.copytree(pc_wheels(root / "srv" / version), root / "srv/wheels", dirs_exist_ok=True)
        _in_chroot(root, "groupadd --system spi")  # as on Raspberry Pi OS
        _in_chroot(root, "systemctl enable test-shell test-subscriber && systemctl mask getty.target timers.target")
        _in_chroot(root, INSTALL.format(version=installed))
        run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0", "-d", root, path, "3G")
    return path


def _in_chroot(root, command):
    run("chroot", root, "env", "-i", "PATH=/usr/sbin:/usr/bin", "HOME=/root", "sh", "-ec", command)


def _copy_working_tree(folder):
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=CHECKOUT).split("\0"):
        if (CHECKOUT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, folder / name)


def _copy_release(folder):
    """The folder has the release's name."""
    archive = folder.with_suffix(".tar")
    run("git", "archive", "--output", archive, folder.name, cwd=CHECKOUT)
    folder.mkdir()
    run("tar", "--extract", "--file", archive, "--directory", folder)
    archive.unlink()
