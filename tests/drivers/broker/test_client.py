import logging
import queue
import re
import socket
import socketserver
import subprocess
import threading
from contextlib import contextmanager

import pytest
from paho.mqtt.client import MQTTv5, MQTTv311

from drivers.broker.client import BrokerClient
from drivers.broker.settings import BrokerSettings, TlsSettings
from drivers.source import SourceError
from tests.rigs.mosquitto import Mosquitto, make_certificate
from tests.rigs.reader import Reader, build, ramp, subscribing
from tests.rigs.waiting import PATIENCE_S, free_port, wait_until

PASSWORD = "sesäme 42"


@pytest.fixture(scope="module")
def guarded():
    with Mosquitto(users={"gate": PASSWORD}) as broker:
        yield broker


@pytest.fixture(scope="module")
def mutual():
    with Mosquitto(client_certs=True) as broker:
        yield broker


@contextmanager
def peer(answer):
    """A server that replies to each connection's first bytes with `answer(bytes)`."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            self.request.sendall(answer(self.request.recv(1024)))
            self.request.recv(1024)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server.server_address[1]
        server.shutdown()


def attempt(times=1, **settings):
    """The protocol of the connection, or why there is none."""
    settings, outcomes = BrokerSettings(**settings), queue.Queue()
    client = BrokerClient(settings, "test")
    client.on_connect = lambda *args: args[3].is_failure or outcomes.put(client.protocol)
    client.on_connect_fail = lambda *_: outcomes.put(client.explain())
    client.on_disconnect = lambda *args: outcomes.put(client.explain(args[3]))
    client.reconnect_delay_set(0.01, 0.01)
    client.connect_async(*settings.address)
    client.loop_start()
    try:
        return [outcomes.get(timeout=PATIENCE_S) for _ in range(times)][-1]
    finally:
        client.disconnect()
        client.loop_stop()


def test_the_port_follows_tls():
    assert BrokerSettings().address == ("127.0.0.1", 1883)
    assert BrokerSettings(host="::1", tls=TlsSettings()).address == ("::1", 8883)
    assert [BrokerSettings(transport="websockets", tls=tls).address[1] for tls in (None, TlsSettings())] == [80, 443]


@pytest.mark.parametrize("host", ["", "mqtt://broker", "broker:1883", "a..b", "gate:secret@broker"])
def test_a_host_is_only_a_host(host):
    with pytest.raises(ValueError, match="bare host name"):
        BrokerSettings(host=host)


@pytest.mark.parametrize(("protocol", "spoken"), [(5, MQTTv5), ("3.1.1", MQTTv311)])
def test_logs_in_and_names_a_refusal_without_the_password(guarded, tmp_path, caplog, protocol, spoken):
    caplog.set_level(logging.DEBUG)
    login = guarded.settings | {"protocol": protocol, "username": "gate", "password_file": tmp_path / "password"}
    (tmp_path / "password").write_text(f"{PASSWORD}\r\n", "utf-8-sig")
    assert attempt(**login) == spoken
    (tmp_path / "password").write_text(f"{PASSWORD}3")
    refusal = attempt(**login)
    assert f"127.0.0.1:{guarded.port} refused the login of 'gate'" in refusal
    assert PASSWORD not in refusal + caplog.text


def test_takes_secrets_from_systemd_credentials(guarded, tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "mqtt-password").write_text(PASSWORD)
    assert attempt(**guarded.settings, username="gate") == MQTTv5
    (tmp_path / "mqtt-password").rename(tmp_path / "other")
    assert attempt(**guarded.settings, username="gate", password_file=tmp_path / "unreadable/other") == MQTTv5


def test_the_gateways_credential_goes_to_no_other_broker(guarded, tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (tmp_path / "mqtt-password").write_text(PASSWORD)
    source = {"type": "mqtt", "topic": "raw", "rate": 100, "channels": ["a"]}
    login = guarded.settings | {"username": "gate"}
    with subscribing():
        reader = Reader(build(source, mqtt=login))
    reader.close()
    assert "refused the login" in Reader(build(source | {"mqtt": login}, mqtt={"port": free_port()})).failure()


def test_both_sides_are_verified_over_tls(mutual, tmp_path):
    stranger, strangers_key = make_certificate(tmp_path, "stranger")
    own = {"cert": mutual.client_cert, "key": mutual.client_key}

    def with_tls(host="127.0.0.1", port=mutual.port, **tls):
        return attempt(host=host, port=port, tls=TlsSettings(**tls))

    assert with_tls(ca=mutual.ca, **own) == MQTTv5
    assert re.search("certificate of .* not trusted: self.signed", with_tls(ca=stranger, **own))
    assert re.search("certificate of .* not trusted: self.signed", with_tls(**own))
    assert "not valid for 'localhost'" in with_tls("localhost", ca=mutual.ca, **own)
    assert "client certificate" in with_tls(ca=mutual.ca)
    assert "client certificate" in with_tls(ca=mutual.ca, cert=stranger, key=strangers_key)
    assert re.search("TLS.*`port`|`port`.*TLS", with_tls(port=mutual.open_port, ca=mutual.ca))
    assert "`tls`" in attempt(**mutual.settings)


def test_a_source_reads_over_tls(mutual):
    tls = {"ca": str(mutual.ca), "cert": str(mutual.client_cert), "key": str(mutual.client_key)}
    source = {"type": "mqtt", "topic": "raw", "format": "f32le", "rate": 100, "channels": ["a"]}
    with subscribing():
        reader = Reader(build(source, mqtt=mutual.settings | {"tls": tls}))
    with reader:
        mutual.subscribe("none").publish("raw", ramp(0, 100_000, 1).tobytes())
        assert (reader.take(100_000) == ramp(0, 100_000, 1)).all()
    assert "client certificate" in Reader(build(source, mqtt=mutual.settings | {"tls": {"ca": tls["ca"]}})).failure()


def test_a_websocket_carries_more_than_its_socket_takes_at_once():
    source = {"type": "mqtt", "topic": "raw", "format": "f32le", "rate": 100, "channels": ["a"]}
    with Mosquitto(websockets=True) as broker:
        with subscribing():
            reader = Reader(build(source, mqtt=broker.settings))
        client = BrokerClient(BrokerSettings(**broker.settings), "sender")
        client.dial()
        client.loop_start()
        wait_until(client.is_connected)
        with socket.fromfd(client.socket().fileno(), socket.AF_INET, socket.SOCK_STREAM) as same:
            same.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        with reader:
            for start in (0, 25_000):
                client.publish("raw", ramp(start, 25_000, 1).tobytes())
            assert (reader.take(50_000) == ramp(0, 50_000, 1)).all()
        client.disconnect()
        client.loop_stop()


def test_a_connection_that_is_cut_off_leaves_its_will():
    with Mosquitto(websockets=True, tls=True) as broker:
        heard = broker.subscribe()
        client = BrokerClient(BrokerSettings(**broker.settings, tls=TlsSettings(ca=broker.ca)), "test")
        client.will_set("will", "{}")
        client.dial()
        client.loop_start()
        wait_until(client.is_connected)
        client.cut_off()
        client.disconnect()
        assert heard.wait_for("will") == [{}]


def test_names_a_file_that_cannot_be_used(tmp_path):
    cert, key = make_certificate(tmp_path, "one")
    _, other_key = make_certificate(tmp_path, "other")
    locked, missing = tmp_path / "locked.key", tmp_path / "missing"
    subprocess.run(["openssl", "pkey", "-in", key, "-aes128", "-passout", "pass:1234", "-out", locked], check=True)
    for settings, words in [
        ({"username": "gate", "password_file": missing}, "password file .*missing: No such file"),
        ({"tls": TlsSettings(ca=tmp_path)}, "CA certificate .*Is a directory"),
        ({"tls": TlsSettings(ca=key)}, "one.key is not a certificate"),
        ({"tls": TlsSettings(cert=cert, key=other_key)}, "not a matching pair"),
        ({"tls": TlsSettings(cert=cert, key=locked)}, "locked.key has a passphrase"),
    ]:
        with pytest.raises(SourceError, match=words):
            BrokerClient(BrokerSettings(**settings), "test")


def test_names_a_broker_that_is_not_running():
    assert "connection refused" in attempt(port=free_port())


def test_falls_back_where_mqtt_5_is_refused():
    with peer(lambda connect: b"\x20\x02\x00" + (b"\x00" if b"MQTT\x04\x02" in connect else b"\x01")) as port:
        assert attempt(port=port) == MQTTv311


def test_keeps_trying_a_server_that_is_no_broker():
    with peer(lambda _: b"\x20\x03\x00\x7f\x00") as port:  # a reason code that does not exist
        assert "not MQTT" in attempt(times=2, port=port)
