import re

from tests.rigs.autoencoder import RATE, tones_model
from tests.rigs.command import vibgate, write_config


def simulator(name, rate):
    return {"type": "simulator", "rate": rate, "channels": [name]}


def test_it_says_what_the_config_will_need(tmp_path):
    config = write_config(tmp_path, sources=[simulator("a", 12_000)])
    assert re.search(r"needs +about \d+ MiB, and \d+ % of a PC's core", vibgate("check", "-c", config, status=0).stdout)


def test_each_machines_autoencoder_must_suit_its_own_channels_and_no_others(tmp_path):
    def check(channel, model, status):
        machines = [{"channels": [channel], "detection": {"autoencoder": {"model": model}}}]
        config = write_config(tmp_path, sources=[simulator("a", RATE), simulator("b", 2 * RATE)], machines=machines)
        return vibgate("check", "-c", config, status=status).stderr

    model = tones_model(tmp_path)
    check("a", model, status=0)
    assert re.search(rf"channel b: .*{2 * RATE}", check("b", model, status=2))
    assert re.search(r"channel a: .*absent\.onnx", check("a", "absent.onnx", status=2))


def test_the_autoencoder_of_one_device_of_a_fleet_is_checked(tmp_path):
    fleet = {"type": "mqtt", "topic": "plant/{device}", "rate": 2 * RATE, "channels": ["{device}-x"]}
    machines = [{"channels": ["pump-x"], "detection": {"autoencoder": {"model": tones_model(tmp_path)}}}]
    config = write_config(tmp_path, sources=[fleet], machines=machines)
    assert "autoencoder of channel pump-x" in vibgate("check", "-c", config, status=2).stderr


def test_it_lists_the_machines_and_warns_of_a_fleet_that_may_grow_too_large(tmp_path):
    fleet = {"type": "mqtt", "topic": "plant/{device}", "rate": 96_000, "max_devices": 256, "channels": ["{device}-x"]}
    machines = [{"name": "pump", "channels": ["a"]}]
    config = write_config(tmp_path, sources=[simulator("a", 12_000), fleet], machines=machines)
    assert re.search(r"(?s)machine +pump: a\n.*Warning: .*max_devices", vibgate("check", "-c", config, status=0).stdout)
