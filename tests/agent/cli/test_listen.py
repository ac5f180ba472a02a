import threading

import numpy as np
import pytest

from agent.cli.main import main
from agent.config.loader import load_config
from tests.rigs.payloads import packed, vibration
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
