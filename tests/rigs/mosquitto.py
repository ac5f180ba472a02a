"""A real mosquitto on loopback, and a client that collects what it delivers."""

import json
import os
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from functools import cache
from pathlib import Path

from paho.mqtt.client import CallbackAPIVersion, Client, topic_matches_sub

from tests.rigs.waiting import PATIENCE_S, free_port, wait_until

HOST = "127.0.0.1"

_matches = cache(topic_matches_sub)  # waiting asks the same of every message, again and again


def make_certificate(folder, name):
    """Write a self-signed certificate for 127.0.0.1, and return its path and its key's."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    names = f"-subj /CN={name} -addext subjectAltName=IP:{HOST}"
    subprocess.run([*request.split(), *names.split(), "-keyout", key, "-out", cert], check=True, capture_output=True)
    return cert, key


class Mosquitto:
    """A broker that keeps its ports, retained messages and sessions across `stop` and `start`.

    `port` is for the code under test, and the options guard only it: `users` ({name: password}), `acl` (the text
    of an ACL file), `tls` (trust `ca`) and `client_certs` (show `client_cert` and `client_key`). Subscribers come
    in by `open_port`. With `websockets`, `port` speaks those. `queue` is how many messages wait for a slow
    subscriber. `extra` holds more lines for mosquitto.conf.
    """

    host = HOST

    def __init__(
        self, *, users=None, acl=None, tls=False, client_certs=False, websockets=False, extra="", queue=1_000_000
    ):
        self.folder = Path(tempfile.mkdtemp(prefix="mosquitto-"))
        self.port = self.open_port = free_port()
        while self.open_port == self.port:
            self.open_port = free_port()
        self.process = None
        self._transport = {"transport": "websockets"} if websockets else {}
        self._subscribers = []
        lines = [
            "per_listener_settings true",
            "user root",  # or, started as root, it becomes a user who cannot read its folder
            "persistence true",
            f"persistence_location {self.folder}/",
            f"max_queued_messages {queue}",
            f"listener {self.open_port} {HOST}",
            "allow_anonymous true",
            f"listener {self.port} {HOST}",
            f"allow_anonymous {'false' if users else 'true'}",
        ]
        if websockets:
            lines += ["protocol websockets", "socket_domain ipv4"]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{password}\n" for name, password in users.items()))
            subprocess.run(["mosquitto_passwd", "-U", passwords], check=True, capture_output=True)
            lines.append(f"password_file {passwords}")
        if acl:
            (self.folder / "acl").write_text(acl + "\n")
            lines.append(f"acl_file {self.folder}/acl")
        if tls or client_certs:
            self.ca, key = make_certificate(self.folder, "broker")
            lines += [f"certfile {self.ca}", f"keyfile {key}"]
        if client_certs:
            self.client_cert, self.client_key = make_certificate(self.folder, "client")
            lines += [f"cafile {self.client_cert}", "require_certificate true"]
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, extra, ""]))

    @property
    def settings(self):
        """The config's `mqtt` section."""
        return {"host": self.host, "port": self.port} | self._transport

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    @property
    def clients(self):
        """The id and the keep-alive of each connection so far, but for the subscribers of this rig."""
        found = re.findall(r"New client connected from \S+ as (\S+) \(p\d, c\d, k(\d+)", self.log)
        return [(name, int(keepalive)) for name, keepalive in found if not name.startswith("subscriber-")]

    def start(self):
        program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        assert program, "mosquitto is not installed: `make test` installs it"
        with (self.folder / "log").open("w") as log:
            self.process = subprocess.Popen([program, "-c", self.folder / "mosquitto.conf"], stdout=log, stderr=log)
        wait_until(lambda: " running" in self.log or self.process.poll() is not None, "mosquitto to start")
        assert self.process.poll() is None, self.log
        return self

    def stop(self):
        """End it in good order, saving sessions and retained messages."""
        self._end(signal.SIGTERM)

    def kill(self):
        self._end(signal.SIGKILL)

    def freeze(self):
        """Leave every connection open and silent, as a dead link does."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def subscribe(self, topic="#"):
        """A subscriber that is closed with the broker."""
        self._subscribers.append(Subscriber(self, topic))
        return self._subscribers[-1]

    def _end(self, how):
        if self.process and self.process.poll() is None:
            self.process.send_signal(how)
            self.thaw()
            self.process.wait(PATIENCE_S)

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        for subscriber in self._subscribers:
            subscriber.close()
        self.kill()
        shutil.rmtree(self.folder)


class Subscriber:
    """Collects paho messages in `messages`. Its session outlives `Mosquitto.stop`, so a restart hides nothing."""

    def __init__(self, broker, topic="#"):
        self.messages = []
        self._subscribed = threading.Event()
        self.client = Client(CallbackAPIVersion.VERSION2, f"subscriber-{id(self)}", clean_session=False)
        self.client.on_connect = lambda client, _, flags, *rest: flags.session_present or client.subscribe(topic, 1)
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = lambda client, _, message: self.messages.append(message)
        self.client.reconnect_delay_set(0.05, 0.05)
        self.client.connect(broker.host, broker.open_port)
        self.client.loop_start()
        assert self._subscribed.wait(PATIENCE_S), "the broker granted no subscription"

    def on(self, topic="#"):
        """The messages so far that match a topic filter."""
        return [message for message in list(self.messages) if _matches(topic, message.topic)]

    def json(self, topic="#"):
        return [json.loads(message.payload) for message in self.on(topic) if message.payload]

    def wait_for(self, topic="#", where=lambda payload: True, count=1, timeout=PATIENCE_S):
        """Wait for `count` JSON payloads on `topic` that satisfy `where`, and return all that do."""

        def enough():
            found = [payload for payload in self.json(topic) if where(payload)]
            return found if len(found) >= count else None

        return wait_until(enough, lambda: f"{count} on {topic}; the last there: {self.json(topic)[-3:]}", timeout)

    def publish(self, topic, payload, retain=False):
        """Send at QoS 1 and wait for the broker's acknowledgement."""
        wait_until(self.client.is_connected, "the connection")
        self.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(PATIENCE_S)

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()
