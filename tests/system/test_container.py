"""The Containerfile, built on a Debian base that is made here, and run without a container engine."""

import json
import os
import signal
import subprocess
import tomllib
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.rigs.command import write_config
from tests.rigs.modbus import poll
from tests.rigs.waiting import PATIENCE_S, free_port, wait_until
from tests.system.debian import CHECKOUT, SUITE, cached, pc_wheels, run

USER = 8750


def base_system():
    def build(folder):
        run("mmdebstrap", "--variant=minbase", SUITE, folder / "root.tar")

    return cached("container-base", (), build) / "root.tar"


class Image:
    def __init__(self, folder):
        self._buildah = ["buildah", "--root", folder / "images", "--runroot", folder / "run", "--storage-driver", "vfs"]
        base = self.buildah("from", "scratch")
        self.buildah("add", base, base_system(), "/")
        self.buildah("commit", "--rm", base, "localhost/base")
        extras = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["project"]["optional-dependencies"]
        (folder / "pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
        self.buildah(
            *("build", "--format=docker", "--isolation=chroot", "--pull-never", "--tag=localhost/vibgate"),
            f"--volume={pc_wheels(CHECKOUT, extras['modbus'])}:/wheels:ro",
            f"--volume={folder}/pip.conf:/etc/pip.conf:ro",
            *("--build-arg=BASE=localhost/base", CHECKOUT),
        )
        self.config = json.loads(self.buildah("inspect", "--type=image", "localhost/vibgate"))["Docker"]["config"]

    def buildah(self, *arguments):
        return run(*self._buildah, *arguments).strip()

    @contextmanager
    def container(self, *volumes):
        """Gives what starts a command inside a new container."""
        name = self.buildah("from", "--pull-never", "localhost/vibgate")
        for folder in self.config["Volumes"]:  # or buildah mounts an empty one of its own in place of ours
            self.buildah("config", f"--volume={folder}-", name)
        options = ["--isolation=chroot", *(f"--volume={volume}" for volume in volumes)]
        try:
            yield lambda command: subprocess.Popen([*self._buildah, "run", *options, name, "--", *command])
        finally:
            self.buildah("rm", name)


@pytest.fixture
def image(tmp_path):
    built = Image(tmp_path)
    yield built
    built.buildah("rmi", "--all", "--force")


def innermost(pid):
    """The agent itself, beneath the processes of buildah."""
    children = [
        child for task in Path(f"/proc/{pid}/task").iterdir() for child in (task / "children").read_text().split()
    ]
    return innermost(int(children[0])) if children else pid


def test_the_image_runs_without_privileges_reports_its_health_and_keeps_its_state(image, broker, tmp_path):
    settings, volume, port = tmp_path / "etc", tmp_path / "volume", free_port()
    for folder in (settings, volume):
        folder.mkdir()
        os.chown(folder, USER, USER)
    source = {"type": "simulator", "channels": ["pump"], "rate": 4000, "speed": 4}
    quick = {"summary": {"interval_s": 1}, "degradation": {"reference_points": 10}}
    write_config(settings, gateway="boxed", mqtt=broker.settings, sources=[source], modbus={"port": port}, **quick)
    [state_folder] = image.config["Volumes"]
    kind, *health_check = image.config["Healthcheck"]["Test"]
    assert kind == "CMD"
    assert "VIBGATE_IMAGE_EXTRAS=modbus" in image.config["Env"]
    scada = broker.subscribe("vibgate/boxed/#")

    for restarted in (False, True):
        scada.messages.clear()
        with image.container(f"{settings}:/etc/vibgate:ro", f"{volume}:{state_folder}") as start:
            assert start(health_check).wait(PATIENCE_S) == 1
            agent = start(image.config["Entrypoint"] + image.config["Cmd"])
            try:
                assert scada.wait_for("+/+/pump/state")[0]["armed"] == restarted
                scada.wait_for("+/+/pump/state", lambda state: state["armed"])
                wait_until(lambda start=start: start(health_check).wait(PATIENCE_S) == 0, "the health check")
                assert poll(port, 1) == [1]
                assert Path(f"/proc/{innermost(agent.pid)}").stat().st_uid == USER
            finally:
                if agent.poll() is None:
                    os.kill(innermost(agent.pid), signal.SIGTERM)
                agent.wait(PATIENCE_S)
            assert (agent.returncode, (volume / "outbox.db").exists()) == (0, True)
            scada.wait_for("+/+/status", lambda status: not status["online"])
