import sys

import pytest

from drivers.extras import install_advice


@pytest.mark.parametrize(
    ("prefix", "command"),
    [
        ("/opt/vibgate", "sudo systemd/install.sh --extras formats"),
        ("/srv/my tools/.venv", "'/srv/my tools/.venv/bin/python' -m pip install '.[formats]'"),
        ("/usr", "python3 -m venv .venv && .venv/bin/pip install '.[formats]'"),
    ],
)
def test_the_advice_installs_into_the_environment_that_runs(monkeypatch, prefix, command):
    for name, value in {"prefix": prefix, "base_prefix": "/usr", "executable": f"{prefix}/bin/python"}.items():
        monkeypatch.setattr(sys, name, value)
    assert f"run {command}" in install_advice("formats")


@pytest.mark.parametrize(("in_image", "wanted"), [("modbus", "modbus,formats"), ("", "formats")])
def test_a_container_is_built_again_and_keeps_its_extras(monkeypatch, in_image, wanted):
    monkeypatch.setattr(sys, "prefix", "/opt/vibgate")
    monkeypatch.setenv("VIBGATE_IMAGE_EXTRAS", in_image)
    assert f"--build-arg EXTRAS={wanted} " in install_advice("formats")
