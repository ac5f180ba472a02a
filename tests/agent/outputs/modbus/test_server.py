import math
import re
import socket
import sys
from contextlib import ExitStack

import pytest

from agent.cli.main import main
from agent.config.modbus import ModbusSettings
from agent.config.root import Config
from agent.errors import RunError
from agent.outputs.modbus.layout import UNKNOWN
from agent.outputs.modbus.server import MOST_CLIENTS, ModbusServer
from tests.rigs.command import Running, write_config
from tests.rigs.control_room import QUICK_ALARM, ControlRoom, PumpSensor
from tests.rigs.modbus import mbpoll, poll
from tests.rigs.waiting import PATIENCE_S, free_port, wait_until

READ_VERSION = bytes.fromhex("0001 0000 0006 01 03 0001 0001")


def printed_map(config, capsys):
    assert main(["check", "-c", str(config)]) == 0
    found = re.findall(r"(\d+)  (?:machine|channel) (\S+)", capsys.readouterr().out)
    return {name: int(address) for address, name in found}


@pytest.fixture
def port(tmp_path):
    server = ModbusServer(Config(modbus=ModbusSettings(port=(port := free_port()))), tmp_path)
    server.start()
    yield port
    server.stop()


def test_a_plc_reads_what_the_messages_say_at_the_printed_addresses(broker, tmp_path, capsys):
    room, port = ControlRoom(broker), free_port()
    sensor = PumpSensor(room)
    sections = {"sources": [sensor.source], "machines": [{"name": "pump"}], "modbus": {"port": port}, **QUICK_ALARM}
    config = write_config(tmp_path, gateway="g", state_dir="state", mqtt=broker.settings, **sections)
    address = printed_map(config, capsys)
    with Running("run", "-c", config) as agent:
        agent.wait_for_log("subscribed")
        assert math.isnan(poll(port, address["de"] + 10, kind="4:float")[0])
        sensor.send_until(lambda: room.latest("pump/machine").get("status") == "good")
        assert poll(port, address["pump"], 3) == poll(port, address["pump"], 3, kind="3", unit=77) == [1, 0, 0]
        sensor.send_until(lambda: room.latest("pump/machine")["stage"] == 3, gain=8)
        clean = room.latest("de/summary")["clean"]
        levels = [clean[name] for name in ("velocity_rms_mm_s", "rms", "peak", "kurtosis")]
        assert poll(port, address["de"] + 10, 4, kind="4:float") == pytest.approx(levels, rel=1e-5)

        first_beat = poll(port, 0)
        write_config(tmp_path, gateway="g", state_dir="state", mqtt=broker.settings, **sections | {"summary": {}})
        assert main(["reload", "-c", str(config)]) == 0
        assert poll(port, address["pump"], 2) == [4, 3], "a restarted output knows the alarm at once"
        wait_until(lambda: poll(port, 0) not in (first_beat, [UNKNOWN]), "the heartbeat")
        assert agent.stop() == 0


def test_no_address_moves_when_channels_come_go_or_change_places(tmp_path, capsys):
    def addresses(*channels):
        sections = {"sources": [{"type": "simulator", "channels": channels}], "machines": [{"name": "pump"}]}
        return printed_map(write_config(tmp_path, modbus={"channels": {"nde": 50}}, **sections), capsys)

    before, after = addresses("de", "gone", "nde"), addresses("aft", "nde", "new", "de")
    assert [before[name] for name in ("pump", "de", "nde")] == [after["pump"], after["de"], 50]
    assert len({*before.values(), *after.values()}) == 6


def test_it_cannot_be_written_and_any_address_can_be_read(port):
    assert "Illegal function" in mbpoll(port, 1, write=[9]).stderr
    assert "Illegal function" in mbpoll(port, 1, "-t", "0").stderr
    assert poll(port, 1, 125) == [1] + [UNKNOWN] * 124
    assert poll(port, 65_530, 6) == [UNKNOWN] * 6


def test_garbage_and_dead_connections_do_not_shut_out_a_plc(port):
    def answered(client):
        client.sendall(READ_VERSION)
        return client.recv(99).endswith(b"\0\1")

    with ExitStack() as stack:
        clients = []
        for _ in range(MOST_CLIENTS + 2):
            clients.append(stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S)))
            assert (answered(clients[-1]), answered(clients[0])) == (True, True)
        assert clients[1].recv(99) == b""
        clients[-1].sendall(b"GET / HTTP/1.1\r\n\r\n" * 500)
        assert (answered(clients[0]), poll(port, 1)) == (True, [1])


def test_a_port_in_use_is_named(port, tmp_path):
    with pytest.raises(RunError, match=f"port {port}: Address already in use"):
        ModbusServer(Config(modbus=ModbusSettings(port=port)), tmp_path).start()


def test_a_missing_extra_is_named(tmp_path, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "pymodbus.server", None)
    monkeypatch.delitem(sys.modules, ModbusServer.__module__)
    config = write_config(tmp_path, sources=[{"type": "simulator", "channels": ["a"]}], modbus="on")
    assert main(["check", "-c", str(config)]) == 2
    assert "needs the 'modbus' extra" in capsys.readouterr().err
