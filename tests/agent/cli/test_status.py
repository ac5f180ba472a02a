from agent.cli.status import describe
from agent.messages.health import BrokerHealth, ChannelHealth, Health, OutboxHealth, SourceHealth


def lines(sources=(), **channels):
    parts = {"broker": BrokerHealth("b:1883", True), "outbox": OutboxHealth(0, 0), "sources": list(sources)}
    health = Health(gateway="g", version="1", uptime_s=1, working=True, channels=channels, **parts)
    return [" ".join(line.split()) for line in describe(health)]


def warnings(shown):
    return [line for line in shown if line.startswith("!")]


def test_a_good_signal_from_a_bad_machine_does_not_read_as_all_is_well():
    pump = ChannelHealth("good", None, 2, 12_000, 5, armed=True, stage_now=1, zone="D", defect="outer_race")
    shown = lines(pump=pump, fan=ChannelHealth("good", None, 0, 12_000, 5, zone="B"))
    assert "pump good armed 2 1 D outer race 12000 Hz 5" in shown
    assert "fan good not armed 0 0 B - 12000 Hz 5" in shown
    assert warnings(shown) == [
        "! pump: vibration is in zone D, high enough to damage the machine; signs of a defect: outer race; "
        "degradation reached stage 2 (now 1)"
    ]


def test_a_failure_that_is_over_is_counted_but_is_no_warning():
    shown = lines([SourceHealth("audio", ["a"], None, {"failures": 2}), SourceHealth("iio", ["b"], "unplugged", {})])
    assert "audio source of a, since its start: failures 2" in shown
    assert warnings(shown) == ["! iio source of b: unplugged"]
