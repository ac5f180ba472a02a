"""The `mqtt` source: waveforms that sensors or another gateway publish."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from threading import Event, Lock
from typing import TYPE_CHECKING

from drivers.block_queue import BlockQueue
from drivers.broker.settings import PASSWORD_CREDENTIAL, BrokerSettings
from drivers.broker.subscription import Subscription
from drivers.mqtt.receiver import TopicReceiver
from drivers.mqtt.sequence import HOLD_S
from drivers.mqtt.settings import MqttSettings
from drivers.mqtt.topic import TopicPattern
from drivers.source import Block, Source, SourceError

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

_POLL_S = 0.2


def credential_for(broker: BrokerSettings, gateway_broker: BrokerSettings) -> str | None:
    """The gateway's password must not go to another broker."""
    return PASSWORD_CREDENTIAL if broker.address == gateway_broker.address else None


class MqttSource(Source):
    """Decodes and delivers on the network thread, so that the broker is never kept waiting by a busy agent.

    Silence on the topic yields nothing and is no error: only the caller knows the wall clock.
    """

    networked = True

    def __init__(self, settings: MqttSettings, gateway_broker: BrokerSettings) -> None:
        super().__init__()
        self.snapshots, self.max_silence_s = settings.snapshots or settings.joins, settings.max_silence_s
        self._broker, self._filter = settings.mqtt or gateway_broker, TopicPattern(settings.topic).filter
        self._credential = credential_for(self._broker, gateway_broker)
        self._receiver, self._receiving = TopicReceiver(settings, self.counters), Lock()
        self._problem: str | None = None
        self._open: Subscription | None = None
        self._subscription(lambda _: None)  # an unreadable password or certificate is refused before anything starts

    @property
    def listening(self) -> bool:
        subscription = self._open
        return subscription is not None and subscription.active

    def warnings(self) -> dict[str, str]:
        return self._receiver.warnings(time.monotonic())

    def expect(self, devices: Sequence[str]) -> list[str]:
        return self._receiver.expect(devices)

    def run(self, deliver: Callable[[Block], None], stop: Event) -> None:
        with self._subscribed(deliver):
            while not stop.wait(self._release_within_s()):
                self._poll(deliver)

    def blocks(self, stop: Event) -> Iterator[Block]:
        queue = BlockQueue(live=True)
        with self._subscribed(queue.put):
            while not stop.is_set():
                queue.wait(_POLL_S)
                arrivals = [arrival for device in queue.devices if (arrival := queue.take(device))]
                yield from (arrival.block for arrival in arrivals)
                if not arrivals:
                    self._poll(queue.put)

    @contextmanager
    def _subscribed(self, deliver: Callable[[Block], object]) -> Iterator[None]:
        self._problem = None
        subscription = self._open = self._subscription(deliver)
        subscription.open()
        try:
            yield
        finally:
            self._open = None
            subscription.close()

    def _subscription(self, deliver: Callable[[Block], object]) -> Subscription:
        def receive(message: "MQTTMessage") -> None:
            self._problem = None  # paho has connected again by itself
            with self._receiving:
                content = bytes(message.payload)
                for block in self._receiver.receive(message.topic, content, time.monotonic(), retained=message.retain):
                    deliver(block)

        return Subscription(self._broker, [self._filter], receive, self._fail, self._credential)

    def _release_within_s(self) -> float:
        """A message that is held from now on waits HOLD_S at least, so an earlier look would find nothing."""
        with self._receiving:
            return _POLL_S if self._receiver.may_release_soon else HOLD_S

    def _fail(self, problem: str) -> None:
        self._problem = problem

    def _poll(self, deliver: Callable[[Block], object]) -> None:
        with self._receiving:
            for block in self._receiver.release(time.monotonic()):
                deliver(block)
        if problem := self._problem:
            raise SourceError(problem)
