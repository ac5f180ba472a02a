"""The machine loses power while the agent works, with its broker and without."""

from datetime import datetime

from tests.system.virtual_machine import CONFIG, VirtualMachine

INTERVAL_S = 0.5
SETTINGS = {
    "sources": [{"type": "simulator", "rate": 2000, "fault_every_s": 8, "channels": ["pump"]}],
    "summary": {"interval_s": INTERVAL_S},
}
NO_BROKER = {"port": 1}
CUTS = [("up", 9.3), ("down", 8.6), ("up", 11.1)]  # the broker, and the seconds until the cut


def epoch(message):
    return datetime.fromisoformat(message["time"]).timestamp()


def test_power_cuts_cost_only_the_last_moments(fresh_disk):
    with VirtualMachine(fresh_disk) as pc:
        pc.configure(**SETTINGS)
        pc.run("systemctl restart vibgate")
        moments = []
        for broker, after_s in CUTS:
            if broker == "down":
                pc.configure(**SETTINGS, mqtt=NO_BROKER)
                pc.run("systemctl reload vibgate")
                pc.configure(**SETTINGS)  # for the next start
            moments.append(pc.cut_power(after_s))
            pc.boot()
            pc.wait_for_new("summary", 2)
            pc.run(f"until vibgate status -c {CONFIG} | grep -q ' 0 pending'; do sleep 1; done")
            health = pc.health()
            assert (health["outbox"]["dropped"], health["problems"]) == (0, [])
            assert "learns anew" not in pc.journal()
            assert pc.run("find /var/lib/vibgate/ -name '*corrupt*'") == ""
        pc.run("systemctl stop vibgate")
        count = pc.expect_every_seq_once()

    opened, closed = ({each["event"] for each in pc.messages("anomaly", state=state)} for state in ("open", "closed"))
    assert closed
    assert opened <= closed
    print(f"{count} numbered messages, with no hole and no seq used twice")
    for (broker, _), moment in zip(CUTS, moments, strict=True):
        lost_s = moment - max(epoch(each) for each in pc.messages("summary") if epoch(each) < moment)
        print(f"Broker {broker}: the last {lost_s:.1f} s before the cut are in no summary")
        assert lost_s < 5
