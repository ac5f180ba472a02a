"""Debian root folders and Python wheels for the system tests. They are fetched once, and kept in the user's cache."""

import hashlib
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "vibgate-system-tests"
SUITE, PYTHON_VERSION, GLIBC_MINOR = "bookworm", "3.11", 36
PC_PACKAGES = [
    *("systemd", "systemd-sysv", "udev", "dbus", "kmod", "linux-image-amd64"),
    *("python3-venv", "libportaudio2"),  # the installer would fetch these, but the guest has no network
    *("mosquitto", "mosquitto-clients", "alsa-utils", "sudo"),
]
ARM_PACKAGES = ["python3", "libstdc++6"]


def run(*command, **options):
    """Return its output, or fail with the end of it."""
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command[0]} ended with {done.returncode}:\n{(done.stdout + done.stderr)[-4000:]}"
    return done.stdout


def cached(name, ingredients, build):
    """The folder that `build` fills. It is built again when the ingredients change, or if a build broke off."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr((SUITE, ingredients)).encode()).hexdigest()[:8]}"
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        build(draft)
        draft.rename(folder)
    return folder


def pc_root():
    def build(root):
        _debootstrap(root, PC_PACKAGES, "--arch=amd64")
        run("chroot", root, "apt-get", "clean")
        _shrink_initrd(root)

    return cached("amd64", PC_PACKAGES, build)


def pc_wheels(checkout, more=()):
    """All that `pip install` of this checkout needs."""
    project = _project(checkout)
    wanted = project["project"]["dependencies"] + project["build-system"]["requires"] + list(more)
    return cached("wheels", wanted, lambda folder: _pip("download", "x86_64", "--dest", folder, *wanted))


def arm_root():
    """Only unpacked, which is enough to run its Python."""

    def build(root):
        _debootstrap(root / "download", ARM_PACKAGES, "--arch=arm64", "--download-only")
        for package in (root / "download").rglob("*.deb"):
            run("dpkg-deb", "--extract", package, root)
        shutil.rmtree(root / "download")
        _describe_arm_cores(root)

    return cached("arm64", ARM_PACKAGES, build)


def arm_libraries():
    wanted = _project(CHECKOUT)["project"]["dependencies"]
    return cached("arm64-libraries", wanted, lambda folder: _pip("install", "aarch64", "--target", folder, *wanted))


def _shrink_initrd(root):
    """Unpacking every driver would take longer than the rest of an emulated boot."""
    (root / "etc/initramfs-tools/conf.d/small").write_text("MODULES=list\n")
    (root / "etc/initramfs-tools/modules").write_text("virtio_pci\nvirtio_blk\next4\n")
    run("chroot", root, "update-initramfs", "-u", "-k", "all")


def _describe_arm_cores(root):
    """onnxruntime crashes on the host's /proc/cpuinfo. qemu looks for each file under `root` first."""
    core = "Features\t: fp asimd crc32\nCPU implementer\t: 0x41\nCPU architecture: 8\nCPU variant\t: 0x0\n"
    core += "CPU part\t: 0xd08\nCPU revision\t: 3\n"
    (root / "proc").mkdir(exist_ok=True)
    (root / "proc/cpuinfo").write_text("".join(f"processor\t: {n}\n{core}\n" for n in range(os.cpu_count())))


def _debootstrap(root, packages, *options):
    run("debootstrap", "--variant=minbase", f"--include={','.join(packages)}", *options, SUITE, root)


def _project(checkout):
    return tomllib.loads((checkout / "pyproject.toml").read_text())


def _pip(command, machine, *arguments):
    kinds = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, GLIBC_MINOR + 1))]
    target = [f"--python-version={PYTHON_VERSION}", *(f"--platform={kind}_{machine}" for kind in kinds)]
    run(sys.executable, "-m", "pip", command, "--only-binary=:all:", *target, *arguments)
