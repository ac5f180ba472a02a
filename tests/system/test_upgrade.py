"""The installer of this checkout, over each earlier release that runs with an alarm and undelivered messages."""

from tests.system.disks import INSTALL
from tests.system.virtual_machine import CONFIG, VirtualMachine

NO_BROKER = {"port": 1}
RELOAD_RELEASE = "systemctl kill --signal HUP vibgate"  # 02f8531 reloads with /bin/kill, which the guest lacks


def settings(**machine):
    return {
        "sources": [{"type": "simulator", "rate": 8000, "channels": ["pump"]} | machine],
        "summary": {"interval_s": 1},
        "degradation": {"reference_points": 20},
    }


def test_an_upgrade_keeps_the_config_the_alarm_and_the_backlog(released_disk):
    with VirtualMachine(released_disk) as pc:
        pc.configure(**settings())
        pc.run("systemctl restart vibgate")
        pc.wait_for("summary", 40, channel="pump")
        pc.configure(**settings(defect_g=1))
        pc.run(RELOAD_RELEASE)
        pc.wait_for("degradation")
        pc.configure(**settings(), mqtt=NO_BROKER)
        pc.run(f"{RELOAD_RELEASE}; sleep 8")
        before, config, delivered = pc.health(), pc.run(f"cat {CONFIG}"), pc.expect_every_seq_once()
        assert before["outbox"]["pending"] >= 3
        assert "machines" not in before, "this is not an earlier release"

        pc.run(INSTALL.format(version="current"))

        assert pc.run(f"cat {CONFIG}") == config
        pc.configure(**settings())
        pc.run("systemctl reload vibgate")
        pc.wait_for("state", channel="pump", status="good", armed=True)
        pc.run(f"until vibgate status -c {CONFIG} | grep -q ' 0 pending'; do sleep 1; done")
        after = pc.health()
        assert after["channels"]["pump"]["stage"] == before["channels"]["pump"]["stage"] > 0
        assert (after["outbox"]["dropped"], after["problems"]) == (0, [])
        assert pc.expect_every_seq_once() > delivered + before["outbox"]["pending"]
        assert "learns anew" not in pc.journal()
