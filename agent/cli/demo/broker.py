"""The demo's broker, which is amqtt, and its subscriber."""

import asyncio
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Event, Thread

from amqtt.broker import Broker
from amqtt.errors import BrokerError
from paho.mqtt.client import MQTTMessage

from agent.errors import RunError
from drivers.broker.client import BrokerClient
from drivers.broker.settings import BrokerSettings

START_S = 30.0
STOP_S = 2.0


@contextmanager
def embedded_broker(host: str, port: int) -> Iterator[None]:
    """It admits anyone, and speaks MQTT 3.1.1 only."""
    for chatty in ("amqtt", "transitions", "asyncio"):
        logging.getLogger(chatty).setLevel(logging.CRITICAL)

    async def start() -> Broker:
        broker = Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{host}:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await broker.start()
        return broker

    loop = asyncio.new_event_loop()
    Thread(target=loop.run_forever, name="broker", daemon=True).start()
    try:
        broker = asyncio.run_coroutine_threadsafe(start(), loop).result(START_S)
    except (BrokerError, TimeoutError) as error:
        raise RunError(f"the embedded broker did not start on {host}:{port}: {error.__cause__ or error}") from error
    try:
        yield
    finally:
        with suppress(TimeoutError):  # a visitor's open connection must not hold up the exit
            asyncio.run_coroutine_threadsafe(broker.shutdown(), loop).result(STOP_S)
        loop.call_soon_threadsafe(loop.stop)


@contextmanager
def subscription(
    broker: BrokerSettings, topics: str, receive: Callable[[str, bytes], None]
) -> Iterator[Callable[[], object]]:
    """Yields a function that waits for the gateway's last message, the one that says it is offline."""
    subscribed, offline = Event(), Event()

    def on_connect(*_: object) -> None:
        client.subscribe(topics, qos=1)

    def on_message(_client: object, _data: object, message: MQTTMessage) -> None:
        receive(message.topic, bytes(message.payload))
        if b'"online":false' in message.payload:
            offline.set()

    client = BrokerClient(broker, "vibgate-demo-subscriber")
    client.on_connect = on_connect
    client.on_subscribe = lambda *_: subscribed.set()
    client.on_message = on_message
    client.connect_async(*broker.address)
    client.loop_start()
    try:
        if not subscribed.wait(START_S):
            raise RunError(client.explain())
        yield lambda: offline.wait(STOP_S)
    finally:
        client.disconnect()
        client.loop_stop()
