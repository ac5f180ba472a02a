"""paho's client, set up from the config, with a network thread that outlives whatever the peer sends.

paho has no public way to fall back to MQTT 3.1.1, to bound the size of a message, to wrap the socket or to end a
connection on bytes that are not MQTT. Those places use its private parts, and each has a test. So pyproject.toml allows
paho's fixes, but no new minor version until the tests have run against it.
"""

import logging
import socket
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from paho.mqtt.enums import CallbackAPIVersion, ConnackCode, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from drivers.broker import client_ids
from drivers.broker.deferred import Deferred, deferring
from drivers.broker.read_ahead import ReadAhead
from drivers.broker.secrets import read_password, tls_context
from drivers.broker.settings import MAX_PAYLOAD_BYTES, PASSWORD_CREDENTIAL, BrokerSettings
from drivers.errors import SourceError

# paho needs these only for TLS, WebSockets and proxies, and they take 6 MiB.
with deferring("hashlib", "ssl", "urllib.request"):
    from paho.mqtt.client import Client, MQTTv5, MQTTv311, WebsocketConnectionError, convert_connack_rc_to_reason_code
if TYPE_CHECKING:
    import ssl
else:
    ssl = Deferred("ssl")

log = logging.getLogger(__name__)

LONGEST_RETRY_DELAY_S = 4
_MAX_PACKET_BYTES = MAX_PAYLOAD_BYTES + (1 << 18)  # room for the topic and properties
_PACKETS_AT_ONCE = 500
_READ_BYTES = 1 << 18
_LOGIN_REFUSED = (134, 135, 140)
_ID_REFUSED, _ID_TAKEN = 133, 142
_OVER_QUOTA = (151, 159)  # too many connections, or too many attempts
_WILL_REFUSED = (154, 155)  # retain or QoS not supported


class BrokerClient(Client):
    """Falls back to MQTT 3.1.1 where the broker refuses 5: `protocol` says which is in use.

    A payload over MAX_PAYLOAD_BYTES arrives cut short, but still longer than that. `credential` names the
    systemd credential that holds the password where no `password_file` does. A password or certificate file that
    cannot be used raises SourceError. Without a `client_id`, it holds one that no other connection has, until
    `close`.
    """

    reads_ahead = False  # for a subscriber that must keep up with bursts

    def __init__(
        self, settings: BrokerSettings, client_id: str | None, credential: str | None = PASSWORD_CREDENTIAL
    ) -> None:
        self.client_id = client_ids.claim(self, settings) if client_id is None else client_id
        protocol = MQTTv311 if settings.protocol == "3.1.1" else MQTTv5
        super().__init__(CallbackAPIVersion.VERSION2, self.client_id, protocol=protocol, transport=settings.transport)
        self.ws_set_options(settings.websocket_path)
        self.settings = settings
        self.place = "the broker at {}:{}".format(*settings.address)
        self.will_in_doubt = False  # this attempt failed as it does where the broker cannot hold such a will
        self._failure: str | None = None  # what went wrong in this attempt
        self._accepted = False
        self.suppress_exceptions = True  # an exception in a callback would end the network thread unseen
        self.reconnect_delay_set(1, LONGEST_RETRY_DELAY_S)
        try:
            if settings.username:
                self.username_pw_set(settings.username, read_password(settings, credential))  # type: ignore[arg-type]
            if settings.tls:
                self.tls_set_context(tls_context(settings.tls))
        except SourceError:
            client_ids.release(self)
            raise

    def dial(self, **options: Any) -> None:
        """Aim at the configured broker. `loop_start` or `reconnect` then connects."""
        self.connect_async(*self.settings.address, keepalive=self.settings.keepalive_s, **options)

    def close(self) -> None:
        """End for good. Returns at once, also while the network thread is stuck in a connection attempt."""
        # This also breaks the cycles that would keep paho's sockets open until the next garbage collection.
        self.on_connect = self.on_connect_fail = self.on_disconnect = self.on_subscribe = None
        self.on_message = self.on_unsubscribe = self.on_publish = None
        self.disconnect()
        client_ids.release(self)
        threading.Thread(target=self._end_network_thread, daemon=True).start()

    def ask_for_receipt(self, unsubscribed_topic: str) -> int | None:
        """Have `on_unsubscribe` called with the returned number once the broker has read all that was sent.

        Nobody acknowledges QoS 0. But a broker reads a connection in order, and it answers an UNSUBSCRIBE even for a
        topic that was never subscribed to.
        """
        return self.unsubscribe(unsubscribed_topic)[1]

    def set_tcp_option(self, option: int) -> None:
        with suppress(OSError):  # the socket may just have been closed
            self._tcp_socket().setsockopt(socket.IPPROTO_TCP, option, 1)

    def cut_off(self) -> None:
        """End the connection without a word, so that the broker publishes the will. Safe from any thread."""
        with suppress(OSError):
            socket.socket.shutdown(self._tcp_socket(), socket.SHUT_RDWR)  # beneath TLS, which is not thread-safe

    def explain(self, reason: ReasonCode | None = None) -> str:
        """Why there is no connection, for a technician.

        Call it in `on_connect_fail`, or with the reason code in `on_disconnect` or a refused `on_connect`.
        """
        if self._failure is None and reason is not None:
            self._failure = self._word_reason(reason)
        return self._failure or f"no connection to {self.place}"

    def reconnect(self) -> MQTTErrorCode:
        self._failure, self._accepted, self.will_in_doubt = None, False, False
        try:
            return super().reconnect()
        except OSError as error:
            self._failure = self._word_error(error)
            raise

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        try:
            code = super().loop_read(max_packets)
            # paho calls select() between packets, and after each call it waits for a busy engine to yield the GIL.
            for _ in range(_PACKETS_AT_ONCE):
                if code or not (isinstance(reader := self.socket(), ReadAhead) and reader.pending()):
                    break
                code = super().loop_read(max_packets)
            return code
        except Exception:  # paho's parser raises all sorts on bytes that are not MQTT
            log.debug("unreadable packet", exc_info=True)
            self._failure = f"{self.place} sent something that is not MQTT; check `port`, `tls` and `transport`"
            return self._loop_rc_handle(MQTTErrorCode.MQTT_ERR_PROTOCOL)

    def _end_network_thread(self) -> None:
        with suppress(AttributeError):  # paho's, when the thread has just ended by itself
            self.loop_stop()

    def _tcp_socket(self) -> Any:
        layer: Any = self.socket()
        while hasattr(layer, "_socket"):  # ReadAhead, and paho's WebSocket
            layer = layer._socket
        if layer is None:
            raise OSError("not connected")
        return layer

    def _create_socket(self) -> Any:
        created = super()._create_socket()
        return ReadAhead(created) if self.reads_ahead else created

    def _handle_connack(self) -> MQTTErrorCode:
        code = self._in_packet["packet"][1]
        reason = (
            convert_connack_rc_to_reason_code(ConnackCode(code))
            if code < 6
            else ReasonCode(PacketTypes.CONNACK, identifier=code)
        )
        if self.protocol != MQTTv5 or reason != "Unsupported protocol version":
            self._accepted, self._failure = not code, self._word_reason(reason) if code else None
            return super()._handle_connack()
        log.warning("%s does not speak MQTT 5; going on with 3.1.1", self.place)
        self._protocol, self._clean_session = MQTTv311, True
        try:
            return self.reconnect()
        except OSError:
            return MQTTErrorCode.MQTT_ERR_CONN_LOST

    def _sock_recv(self, bufsize: int) -> bytes:
        del self._in_packet["packet"][_MAX_PACKET_BYTES:]  # paho would hold all of a 256 MB message
        try:
            return super()._sock_recv(min(bufsize, _READ_BYTES))
        except ssl.SSLError as error:  # TLS 1.3 refuses a client certificate only after the handshake
            if not self._accepted:
                self._failure = self._word_error(error)
            raise

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if sent := super()._sock_send(buf):
            return sent
        raise BlockingIOError  # paho's WebSocket gives 0 for a frame that is partly sent, and paho drops the packet

    def _word_error(self, error: OSError) -> str:
        if isinstance(error, WebsocketConnectionError):
            return f"{self.place} did not open a WebSocket; check `port`, `websocket_path` and `tls`"
        if isinstance(error, ssl.SSLCertVerificationError):
            return (
                f"the certificate of {self.place} is not trusted: {error.verify_message.rstrip('.')}; "
                "check `tls.ca`, `host` and this machine's clock"
            )
        if isinstance(error, ssl.SSLError):
            cause = (error.reason or "connection closed").lower().replace("_", " ")
            if "certificate" in cause or "unknown ca" in cause:
                return f"{self.place} refused the client certificate ({cause}); check `tls.cert` and `tls.key`"
            return f"TLS with {self.place} failed ({cause}); check that `port` is its TLS port, and `tls.cert`"
        if isinstance(error, socket.gaierror):
            return f"cannot reach {self.place}: the host name is not known; check `host` and DNS"
        if isinstance(error, ConnectionRefusedError):
            return f"cannot reach {self.place}: connection refused; check that it runs, and `port`"
        if isinstance(error, ConnectionError):
            return self._word_hang_up()
        return f"cannot reach {self.place}: {error.strerror or 'no answer in time'}"

    def _word_reason(self, reason: ReasonCode) -> str:
        cause = str(reason).lower()
        if cause == "keep alive timeout":
            return f"{self.place} does not answer" + ("" if self._accepted else f"; {self._protocol_advice}")
        if reason.value == _ID_TAKEN:
            return f"another client took over the id {self.client_id!r} on {self.place}; check `client_id`"
        if self._accepted:
            return f"lost the connection to {self.place}" + ("" if cause == "unspecified error" else f": {cause}")
        if reason.value in _LOGIN_REFUSED:
            who = f"of {self.settings.username!r}" if self.settings.username else "without a user name"
            return f"{self.place} refused the login {who}: {cause}; check `username` and the password"
        if reason.value == _ID_REFUSED:
            return f"{self.place} refused the client id {self.client_id!r}; set `client_id`"
        if reason.value in _OVER_QUOTA:
            needs = "each MQTT source, `readings`, `commands` and Sparkplug need a connection of their own"
            return f"{self.place} refused the connection: {cause}; allow this gateway more sessions, as {needs}"
        self.will_in_doubt = reason.value in _WILL_REFUSED or cause in ("unspecified error", "protocol error")
        if cause in ("unspecified error", "protocol error"):
            return self._word_hang_up()
        return f"{self.place} refused the connection: {cause}"

    def _word_hang_up(self) -> str:
        needs = "speaks TLS on this `port` or wants a client certificate" if self.settings.tls else "needs `tls`"
        return f"{self.place} disconnected at once; check whether it {needs}, and `transport`; {self._protocol_advice}"

    @property
    def _protocol_advice(self) -> str:
        """Some brokers cannot read an MQTT 5 greeting far enough to refuse it."""
        return "an older broker needs `protocol: 3.1.1`" if self.protocol == MQTTv5 else "see its log"
