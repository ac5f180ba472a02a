import threading

import numpy as np
import pytest

from agent.cli import listen
from agent.cli.main import main
from agent.config.loader import load_config
from drivers.mqtt.guess.heard import HeardMessage
from drivers.mqtt.guess.mappings import try_settings
from tests.rigs.payloads import encoded, packed, vibration
from tests.rigs.waiting import free_port


@pytest.fixture
def fleet(broker):
    """Two sensors that send 50 frames of big-endian counts, twenty times a second."""
    client, done = broker.subscribe("none").client, threading.Event()
    payloads = [packed(rows, "i16be") for rows in np.split(vibration(5000) * 16_384, 100)]

    def send():
        for n in range(10**6):
            for device in ("fan", "pump"):
                client.publish(f"plant/{device}/raw", payloads[n % 100])
            if done.wait(0.05):
                return

    sender = threading.Thread(target=send)
    sender.start()
    yield ["--set", f"mqtt.port={broker.port}"]
    done.set()
    sender.join()


def test_its_output_is_a_config_for_what_it_heard(fleet, tmp_path, capsys):
    assert main(["listen", "plant/#", "--seconds", "1.5", *fleet]) == 0
    output = capsys.readouterr().out
    assert "plant/fan/raw" in output and "of 300 bytes" in output
    (tmp_path / "config.yaml").write_text(output.replace("rate: HZ", "rate: 1000"))
    [source] = load_config(tmp_path / "config.yaml").sources
    assert (source.topic, source.format, source.planar) == ("plant/{device}/raw", "i16be", False)
    assert source.channel_names == ["{device}-x", "{device}-y", "{device}-z"]


def test_says_why_it_heard_nothing(broker, capsys):
    assert main(["listen", "quiet", "--seconds", "0.1", "--port", str(broker.port)]) == 1
    assert "no message came on quiet" in capsys.readouterr().err
    assert main(["listen", "raw", "--port", str(free_port())]) == 1
    assert "connection refused" in capsys.readouterr().err
    assert main(["listen", "a/#/b"]) == 2


@pytest.fixture
def hears(monkeypatch):
    """Five messages a second, in place of a broker."""

    def hears(payloads):
        messages = [HeardMessage(n / 5, "raw", encoded(payload)) for n, payload in enumerate(payloads)]
        monkeypatch.setattr(listen, "_listen", lambda *_: messages)
        return messages

    return hears


def test_gravity_gives_the_unit_and_the_printed_source_reads_the_messages(hears, tmp_path, capsys):
    signal = vibration(4000)
    messages = hears({"v": (9.80665 * rows).tolist()} for rows in np.split(signal, 20))
    assert main(["listen", "raw"]) == 0
    (tmp_path / "config.yaml").write_text(capsys.readouterr().out)
    trial = try_settings(load_config(tmp_path / "config.yaml").sources[0], messages)
    assert (trial.blocks[0].rate_hz, trial.blocks[0].unit) == (1000, "g")
    np.testing.assert_allclose(trial.samples, signal, atol=1e-6)


def test_warns_of_the_configs_wrong_unit_and_of_captures_that_look_like_a_stream(hears, capsys):
    hears(
        rows[:200].tolist() for rows in np.split(vibration(8200, 5000) + np.sin(np.arange(8200) / 50)[:, None] / 3, 20)
    )
    source = "sources=[{type: mqtt, topic: raw, rate: 1000, unit: m/s2, channels: [a, b, c]}]"
    assert main(["listen", "raw", "--set", source]) == 0
    output = capsys.readouterr().out
    assert "Warning: gravity reads 0.10" in output and "set `snapshots: true`" in output
