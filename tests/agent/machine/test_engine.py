import vibgate
from drivers.simulation.pump import Pump, PumpSettings

RATE = 3200


def test_a_tacho_whose_wire_breaks_is_a_bad_channel_until_it_is_mended():
    frames = Pump(PumpSettings(tacho="ch2"), RATE, sensors=1).take(70 * RATE)
    frames[20 * RATE : 45 * RATE, 1] = 0
    machines = [{"name": "pump", "tacho": {"channel": "ch2"}}]
    result = vibgate.scan(frames, RATE, "g", machines=machines, summary={"interval_s": 2})
    verdicts = [message for message in result.messages if message["type"] == "machine"]
    assert [each["bad_channels"] for each in verdicts if each["bad_channels"]] == [["ch2"]]
    assert verdicts[-1]["bad_channels"] == [] and "stopped" not in [each["status"] for each in verdicts]
