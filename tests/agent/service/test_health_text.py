from agent.messages.health import BrokerHealth, ChannelHealth, Health, OutboxHealth, SourceHealth
from agent.messages.machine import MachineState
from agent.service.health_text import describe, one_line


def health_of(sources=(), machines=(), **channels):
    parts = {"broker": BrokerHealth("b:1883", True), "outbox": OutboxHealth(0, 0), "sources": list(sources)}
    parts["machines"] = {state.machine: state for state in machines}
    return Health(gateway="g", version="1", uptime_s=1, working=True, channels=channels, **parts)


def lines(health):
    return [" ".join(line.split()) for line in describe(health)]


def warnings(shown):
    return [line for line in shown if line.startswith("!")]


def test_a_good_signal_from_a_bad_machine_does_not_read_as_all_is_well():
    pump = ChannelHealth("good", None, 2, 12_000, 5, armed=True, stage_now=1, zone="D", defect="outer_race")
    health = health_of(pump=pump, fan=ChannelHealth("good", None, 0, 12_000, 5, zone="B"))
    assert one_line(health) == "Channels: 2 good. Broker: connected. Warnings: 1; see `vibgate status`."
    shown = lines(health)
    assert "pump good armed 2 1 D outer race 12000 Hz 5" in shown
    assert "fan good not armed 0 0 B - 12000 Hz 5" in shown
    assert warnings(shown) == [
        "! pump: vibration is in zone D, high enough to damage the machine; signs of a defect: outer race; "
        "degradation reached stage 2 (now 1)"
    ]


def test_a_failure_that_is_over_is_counted_but_is_no_warning():
    sources = [SourceHealth("audio", ["a"], None, {"failures": 2}), SourceHealth("iio", ["b"], "unplugged", {})]
    shown = lines(health_of(sources))
    assert "audio source of a, since its start: failures 2" in shown
    assert warnings(shown) == ["! iio source of b: unplugged"]


def test_machines_come_first_and_one_fault_is_one_warning():
    worn = ChannelHealth("good", None, 2, 12_000, 5, armed=True, stage_now=2, zone="C", machine="pump")
    alarm = {"stage": 2, "stage_now": 2, "zone": "C", "cause": "outer_race", "worst_channel": "de"}
    pump = MachineState(machine="pump", status="alarm", **alarm, acknowledged=True, reason="Change the bearing.")
    health = health_of(machines=[pump, MachineState(machine="fan", status="good")], de=worn, nde=worn)
    assert one_line(health).startswith("Machines: 1 alarm, 1 good. Channels: 2 good.")
    shown = lines(health)
    assert shown[4:7] == [
        "machine status stage now zone cause worst",
        "pump alarm (acknowledged) 2 2 C outer race de",
        "fan good 0 0 - - -",
    ]
    assert warnings(shown) == ["! pump: Change the bearing."]


def test_a_bad_signal_is_a_warning_with_its_reason():
    flat = ChannelHealth("bad", "flatline", 0, 12_000, 5, reason="The signal is stuck.")
    assert warnings(lines(health_of(de=flat))) == ["! de: The signal is stuck."]
