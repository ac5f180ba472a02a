"""`vibgate listen`: what arrives on an MQTT topic, and the source that would read it."""

import json
import logging
import sys
import threading
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import yaml
from msgspec.structs import replace

from agent.cli.options import add_config_options, config_from
from agent.config.root import Config
from agent.errors import RunError, UsageError
from drivers.broker.settings import MAX_PAYLOAD_BYTES, BrokerSettings
from drivers.broker.subscription import Subscription
from drivers.mqtt.guess.mappings import HeardMessage, Keys, TriedMapping, likely_mappings, messages_per_s, try_settings
from drivers.mqtt.guess.topics import topic_keys
from drivers.mqtt.source import MqttSettings, credential_for
from drivers.mqtt.topic import TopicPattern
from drivers.source import DEVICE, HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Samples

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

MOST_BYTES, MOST_MESSAGES = 32 << 20, 20_000
SHOWN_TOPICS, SHOWN_BYTES = 8, 72
USUAL_RATES_HZ = (
    *(base * 2**power for base in (50, 62.5, 52) for power in range(11)),
    *(1500, 2500, 3000, 5000, 6000, 10_000, 12_000, 20_000, 24_000, 44_100, 48_000, 96_000),
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("topic", help="such as plant/fan/raw; quote one with a wildcard: 'plant/#'")
    parser.add_argument("--seconds", type=float, default=5, metavar="S", help="how long to listen (default: 5)")
    parser.add_argument("--host", help="the broker (default: the config's, else 127.0.0.1)")
    parser.add_argument("--port", type=int, help="its port")
    add_config_options(parser)
    parser.epilog = "The output is YAML. Ctrl-C ends the listening early. Nothing is published."


def run(args: Namespace) -> int:
    config = config_from(args)
    source = next(
        (each for each in config.sources if isinstance(each, MqttSettings) and each.topic == args.topic), None
    )
    try:
        topic_filter, broker = TopicPattern(args.topic).filter, _broker(args, config, source)
    except ValueError as error:
        raise UsageError(str(error)) from error
    if not 0 < args.seconds <= 86_400:
        raise UsageError("--seconds must be above 0 and at most 86400")
    messages = _listen(topic_filter, broker, credential_for(broker, config.mqtt), args.seconds)
    if not messages:
        raise RunError(
            f"no message came on {topic_filter} in {args.seconds:g} s. Try a wider topic such as '#', or more "
            "--seconds; retained messages do not count, and a broker may deny access without saying so"
        )
    by_topic: dict[str, list[HeardMessage]] = {}
    for message in messages:
        by_topic.setdefault(message.topic, []).append(message)
    busiest = sorted(by_topic.values(), key=lambda heard: -sum(len(message.content) for message in heard))
    _comment(*(_traffic(heard) for heard in busiest[:SHOWN_TOPICS]))
    if len(busiest) > SHOWN_TOPICS:
        _comment(f"... and {len(busiest) - SHOWN_TOPICS} more topics")
    _comment(f"The first message on {busiest[0][0].topic}: {_preview(busiest[0][0].content)}", "")
    if source:
        samples, _, dropped = try_settings(source, messages)
        _comment(
            f"The config's source reads {len(messages) - dropped} of {len(messages)} messages.", *_levels(samples), ""
        )
    keys, heard = topic_keys(busiest)
    if not (mappings := likely_mappings(heard)):
        raise RunError("no mapping gives a plausible signal. Listen for longer, or take the layout from the firmware")
    _comment("Mappings that give a plausible signal, the likeliest first. At rest, only gravity moves the mean.")
    for number, mapping in enumerate(mappings, 1):
        _comment(f"{number}. {_flow(mapping.keys or {'format': 'json'})}", *_levels(mapping.samples))
    own_broker = {"mqtt": dict(zip(("host", "port"), broker.address, strict=True))} if args.host or args.port else {}
    print("sources:", *_snippet(mappings[0], keys | own_broker | mappings[0].keys, len(heard)), sep="\n")
    return 0


def _broker(args: Namespace, config: Config, source: MqttSettings | None) -> BrokerSettings:
    broker = source.mqtt if source and source.mqtt else config.mqtt
    if args.port is not None and not 0 < args.port < 1 << 16:
        raise ValueError("--port must be from 1 to 65535")
    if args.host not in (None, broker.host):  # the config's login is not for another broker
        return BrokerSettings(host=args.host, port=args.port)
    # With the running agent's id, the broker would end the agent's connection.
    client_id = broker.client_id and f"{broker.client_id[:120]}-listen"
    return replace(broker, port=args.port or broker.port, client_id=client_id)


def _listen(topic_filter: str, broker: BrokerSettings, credential: str | None, seconds: float) -> list[HeardMessage]:
    messages: list[HeardMessage] = []
    problems: list[str] = []
    done, size = threading.Event(), 0

    def receive(message: "MQTTMessage") -> None:
        nonlocal size
        if len(message.payload) > MAX_PAYLOAD_BYTES:
            fail(f"a message on {message.topic!r} is over {MAX_PAYLOAD_BYTES >> 20} MiB, which no source takes")
        elif message.payload and not message.retain and not done.is_set():
            messages.append(HeardMessage(time.monotonic(), message.topic, bytes(message.payload)))
            size += len(message.payload)
            if size > MOST_BYTES or len(messages) >= MOST_MESSAGES:
                done.set()

    def fail(problem: str) -> None:
        problems.append(problem)
        done.set()

    subscription = Subscription(broker, [topic_filter], receive, fail, credential)
    subscription.open()
    try:
        while not subscription.active and not done.wait(0.02):
            pass
        done.wait(seconds)
    except KeyboardInterrupt:
        if not messages:
            raise
    finally:
        done.set()
        subscription.close()
    if problems and not messages:
        raise RunError(problems[0])
    for problem in problems[:1]:
        logging.warning("%s", problem)
    return list(messages)


def _traffic(heard: list[HeardMessage]) -> str:
    sizes, pace = [len(message.content) for message in heard], messages_per_s(heard)
    size = f"{min(sizes):,}" if min(sizes) == max(sizes) else f"{min(sizes):,} to {max(sizes):,}"
    return f"{heard[0].topic}: {len(heard)} message(s) of {size} bytes" + (f", {pace:.3g} a second" if pace else "")


def _preview(content: bytes) -> str:
    start = content[:SHOWN_BYTES]
    readable = start.isascii() and all(letter.isprintable() or letter.isspace() for letter in start.decode())
    text = start.decode().replace("\n", "\\n") if readable else start[: SHOWN_BYTES // 3].hex(" ")
    return text + (" ..." if len(content) > (SHOWN_BYTES if readable else SHOWN_BYTES // 3) else "")


def _levels(samples: Samples) -> Iterator[str]:
    for number, column in enumerate(samples.T, 1):
        if len(valid := column[np.isfinite(column)].astype(np.float64)):
            yield (
                f"     channel {number}: mean {valid.mean():.4g}, RMS {valid.std():.4g}, "
                f"from {valid.min():.4g} to {valid.max():.4g}"
            )


def _snippet(mapping: TriedMapping, keys: Keys, messages: int) -> Iterator[str]:
    topic = keys["topic"]
    name = DEVICE if DEVICE in topic or "device" in keys.get("paths", ()) else "sensor"
    count = mapping.samples.shape[1]
    channels = (
        [name] if count == 1 else [f"{name}-{ending}" for ending in ("xyz" if count == 3 else range(1, count + 1))]
    )
    yield "  - type: mqtt"
    for key, value in keys.items():
        yield f"    {key}: {_flow(value)}"
    paced_hz, rate_hz = mapping.paced_hz, mapping.stated_hz
    joined = "{part}" in topic or {"part", "offset"} & set(keys.get("paths", ()))
    if not joined and (messages < 3 or (paced_hz and paced_hz < 0.5 * (rate_hz or LOWEST_RATE_HZ))):
        yield "    snapshots: true  # if it pauses between captures"
    if rate_hz:
        yield f"    # The messages state {rate_hz:g} Hz" + (
            f", and bring {paced_hz:.0f} samples a second." if paced_hz else "."
        )
    elif paced_hz and LOWEST_RATE_HZ * 0.95 <= paced_hz <= HIGHEST_RATE_HZ:
        usual_hz = min(USUAL_RATES_HZ, key=lambda usual_hz: abs(usual_hz / paced_hz - 1))
        rate_hz = usual_hz if abs(usual_hz / paced_hz - 1) < 0.06 else round(paced_hz)
        yield f"    rate: {rate_hz:g}  # {paced_hz:.0f} samples a second arrived: check it against the sensor's setting"
    else:
        yield "    rate: HZ  # fill in the sensor's rate: the messages do not show it"
    yield "    # unit: g  # or mg, m/s2, mm/s2. For counts, write each channel as {name: NAME, scale: UNITS_PER_COUNT}"
    yield f"    channels: {_flow(channels)}"


def _flow(value: object) -> str:
    """As YAML on one line."""
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=sys.maxsize)
    return text.strip()[1:-1] if text.count("\n") == 1 else json.dumps(value)


def _comment(*lines: str) -> None:
    for line in lines:
        print(("# " + "".join(letter if letter.isprintable() else " " for letter in line)).rstrip())
