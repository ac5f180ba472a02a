"""The installed unit under a real systemd, capturing from an ALSA loopback card. The tests share one boot."""

import pytest

from tests.system.virtual_machine import CONFIG, VirtualMachine

RATE, FULL_SCALE_G = 8000, 10
CARD = {"type": "audio", "device": "hw:0,1", "rate": RATE, "unit": "g"}
SETTINGS = {
    "sources": [CARD | {"channels": [{"name": "pump", "scale": FULL_SCALE_G}]}],
    "summary": {"interval_s": 1},
    "degradation": {"reference_points": 20},
}
RMS_G = 0.5
RECORD_MACHINE = f"""/opt/vibgate/bin/python -c '
from drivers.simulation.machine import Machine
samples = Machine({RATE}).take(600 * {RATE})
(samples / samples.std() * {RMS_G / FULL_SCALE_G} * 32768).round().astype("<i2").tofile("/srv/machine.raw")'"""
PLAY = f"systemd-run --unit player aplay -D hw:0,0 -f S16_LE -r {RATE} -c 1 --buffer-time 2000000 /srv/machine.raw"


@pytest.fixture(scope="module")
def booted(fresh_disk):
    with VirtualMachine(fresh_disk) as pc:
        assert pc.unit("ActiveState") == "active", "the unit did not start at boot with the example config"
        pc.run("systemctl stop vibgate")
        pc.run(RECORD_MACHINE)
        pc.configure(**SETTINGS)
        yield pc


@pytest.fixture
def pc(booted):
    """The machine plays, and the agent hears it."""
    booted.run(f"systemctl is-active player || {PLAY}")
    booted.run("systemctl start vibgate")
    booted.wait_for_new("summary", channel="pump", quality=1)
    return booted


def test_it_measures_what_the_card_plays(pc):
    summary = pc.wait_for_new("summary", 3, channel="pump", quality=1)
    assert (summary["rate_hz"], summary["unit"]) == (RATE, "g")
    assert summary["clean"]["rms"] == pytest.approx(RMS_G, rel=0.1)
    assert pc.run(f"stat --format %u /proc/{pc.unit('MainPID')}") != "0\n"


def test_a_silent_card_is_a_flatline_until_it_plays_again(pc):
    pc.wait_for("state", channel="pump", status="good")
    pc.run("systemctl stop player")
    opened = pc.wait_for("anomaly", channel="pump", kind="flatline", state="open")
    pc.run(PLAY)
    pc.wait_for("anomaly", event=opened["event"], state="closed")


def test_any_user_gets_the_status_but_only_root_resets(pc):
    as_nobody = "runuser --user nobody -- /usr/local/bin/vibgate"
    assert "pump" in pc.run(f"{as_nobody} status")
    assert "Broker: connected." in pc.unit("StatusText")
    pc.wait_for("state", channel="pump", armed=True)
    assert "only root" in pc.run(f"{as_nobody} reset pump -c {CONFIG}", status=1)
    assert pc.health()["channels"]["pump"]["armed"]
    pc.run(f"vibgate reset pump -c {CONFIG}")
    assert not pc.health()["channels"]["pump"]["armed"]


def test_a_wrong_config_fails_the_reload_and_a_right_one_is_applied_without_a_restart(pc):
    pid = pc.unit("MainPID")
    pc.configure(**SETTINGS, sumary={})
    pc.run("systemctl reload vibgate", status=1)
    assert "sumary" in pc.health()["problems"][0]
    pc.configure(**SETTINGS, web={"port": 8750})
    pc.run("systemctl reload vibgate")
    pc.run("python3 -c 'import urllib.request as u; u.urlopen(\"http://127.0.0.1:8750/metrics\")'")
    assert (pc.health()["problems"], pc.unit("MainPID"), pc.unit("ActiveState")) == ([], pid, "active")


def test_the_lock_of_a_daq_hat_is_shared_with_other_programs(pc):
    lock, pid = "/tmp/.mcc_spi_lockfile", pc.unit("MainPID")
    in_the_unit = f"nsenter --target {pid} --mount --setuid $(stat --format %u /proc/{pid}) sh -c"
    take = f"{in_the_unit} 'flock --nonblock --conflict-exit-code 9 7 7<>{lock}'"
    pc.run(take)
    pc.run(f"flock {lock} {take}", status=9)


def test_the_watchdog_restarts_a_frozen_agent(pc):
    frozen = pc.unit("MainPID")
    assert pc.unit("NRestarts") == "0"
    pc.run(f"kill -STOP {frozen}")
    pc.wait_for_new("status", online=True)
    assert "Watchdog timeout" in pc.journal()
    pc.wait_for_new("summary", channel="pump", quality=1)
    assert pc.unit("NRestarts") == "1"


def test_a_stop_is_clean_and_a_reset_works_while_stopped(pc):
    pc.wait_for("state", channel="pump", armed=True)
    pc.run("systemctl stop vibgate")
    assert (pc.unit("Result"), pc.unit("ExecMainStatus")) == ("success", "0")
    assert pc.messages("status")[-1]["online"] is False
    assert "not running" in pc.run(f"vibgate status -c {CONFIG}", status=1)
    assert "from the agent's next start" in pc.run(f"vibgate reset pump -c {CONFIG}")
    pc.run("systemctl start vibgate")
    pc.wait_for_new("summary", channel="pump")
    health = pc.health()
    assert (health["channels"]["pump"]["armed"], health["problems"]) == (False, [])
    assert "Traceback" not in pc.journal()
    pc.expect_every_seq_once()


def test_an_uninstall_stops_the_agent_and_keeps_its_config_and_state(pc):
    pid = pc.unit("MainPID")
    pc.run("/srv/current/systemd/install.sh --uninstall")
    assert pc.unit("LoadState") == "not-found"
    pc.run(f"test ! -e /proc/{pid} && test -e {CONFIG} && test -e /var/lib/vibgate/outbox.db")
    assert pc.run("find /etc /opt /usr/local -name '*vibgate*'") == "/etc/vibgate\n"
