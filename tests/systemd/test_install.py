import os
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.rigs.command import VIBGATE, vibgate

INSTALL = Path(__file__).parents[2] / "systemd" / "install.sh"

pytestmark = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd's tools")


def run(*command):
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout + result.stderr


def test_the_installed_unit_is_valid_hardened_and_enabled(tmp_path):
    run(INSTALL, "--root", tmp_path, "--program", VIBGATE)
    units = tmp_path / "etc/systemd/system"
    assert run("systemd-analyze", "verify", "--recursive-errors=no", units / "vibgate.service") == ""
    run("systemd-analyze", "security", "--offline=true", "--threshold=30", units / "vibgate.service")
    assert (units / "multi-user.target.wants/vibgate.service").is_symlink()
    vibgate("check", "-c", tmp_path / "etc/vibgate/config.yaml", status=0)


def test_an_upgrade_keeps_the_config_and_only_groups_that_exist_are_joined(tmp_path):
    config = tmp_path / "etc/vibgate/config.yaml"
    config.parent.mkdir(parents=True)
    config.write_text("mine")
    (tmp_path / "etc/group").write_text("spi:x:990:\n")
    run(INSTALL, "--root", tmp_path, "--program", VIBGATE)
    assert config.read_text() == "mine"
    drop_in = tmp_path / "etc/systemd/system/vibgate.service.d/devices.conf"
    assert drop_in.read_text().endswith("SupplementaryGroups=spi vibgate-iio\n")


def test_an_uninstall_leaves_only_what_is_the_users(tmp_path):
    (tmp_path / "etc").mkdir()
    (tmp_path / "etc/group").write_text("spi:x:990:\n")
    run(INSTALL, "--root", tmp_path, "--program", VIBGATE)
    (tmp_path / "etc/systemd/system/vibgate.service.d/override.conf").write_text("[Service]\n")
    for _ in range(2):
        run(INSTALL, "--uninstall", "--root", tmp_path)
    left = [path for path in tmp_path.rglob("*") if not path.is_dir() and "vibgate" in str(path.relative_to(tmp_path))]
    assert sorted(path.name for path in left) == ["config.yaml", "override.conf"]


def test_32_bit_raspberry_pi_os_is_refused_before_anything_is_changed(tmp_path):
    for name, answer in {"uname": "aarch64", "getconf": "32"}.items():
        (tmp_path / name).write_text(f"#!/bin/sh\necho {answer}\n")
        (tmp_path / name).chmod(0o755)
    env = os.environ | {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    result = subprocess.run([INSTALL, "--root", tmp_path / "root"], capture_output=True, text=True, env=env)
    assert (result.returncode, "Raspberry Pi OS (64-bit)" in result.stderr) == (1, True)
    assert not (tmp_path / "root").exists()
