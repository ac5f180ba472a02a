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
from drivers.gravity import axis_triples, gravity_doubt, steady_pull, unit_of
from drivers.mqtt.guess.heard import HeardMessage, Keys, messages_per_s, rounded_pace
from drivers.mqtt.guess.mappings import NoWaveform, TriedMapping, joins_up, likely_mappings, try_settings
from drivers.mqtt.guess.topics import topic_keys
from drivers.mqtt.settings import MqttSettings
from drivers.mqtt.source import credential_for
from drivers.mqtt.topic import TopicPattern
from drivers.source import DEVICE, HIGHEST_RATE_HZ, LOWEST_RATE_HZ, Samples

if TYPE_CHECKING:
    from paho.mqtt.client import MQTTMessage

MOST_BYTES, MOST_MESSAGES = 32 << 20, 20_000
SHOWN_TOPICS, SHOWN_BYTES = 8, 72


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
        _comment(*_verdict_on(source, messages), "")
    keys, heard = topic_keys(busiest)
    try:
        mappings = likely_mappings(heard)
    except NoWaveform as cause:
        raise RunError(
            f"no mapping gives a waveform: {cause}. Listen for longer, or take the layout from the firmware"
        ) from cause
    _comment("Mappings that give a plausible signal, the likeliest first. At rest, only gravity moves the mean.")
    for number, mapping in enumerate(mappings, 1):
        _comment(f"{number}. {_flow(mapping.keys or {'format': 'json'})}", *_levels(mapping.trial.samples))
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


def _verdict_on(source: MqttSettings, messages: list[HeardMessage]) -> Iterator[str]:
    trial = try_settings(source, messages)
    yield f"The config's source reads {len(messages) - trial.dropped} of {len(messages)} messages."
    yield from _levels(trial.samples)
    names = source.channels_of(trial.blocks[0].device) if trial.blocks and source.unit else []
    yield from (f"Warning: {doubt}." for doubt in (trial.doubt, gravity_doubt(trial.samples, names)) if doubt)


def _snippet(mapping: TriedMapping, keys: Keys, messages: int) -> Iterator[str]:
    topic = keys["topic"]
    name = DEVICE if DEVICE in topic or "device" in keys.get("paths", ()) else "sensor"
    count = mapping.trial.samples.shape[1]
    channels = (
        [name] if count == 1 else [f"{name}-{ending}" for ending in ("xyz" if count == 3 else range(1, count + 1))]
    )
    yield "  - type: mqtt"
    for key, value in keys.items():
        yield f"    {key}: {_flow(value)}"
    joined = "{part}" in topic or {"part", "offset"} & set(keys.get("paths", ()))
    paced_hz, rate_hz = mapping.paced_hz, mapping.stated_hz or mapping.stamped_hz
    if not joined and (messages < 3 or (paced_hz and paced_hz < 0.5 * (rate_hz or LOWEST_RATE_HZ))):
        yield "    snapshots: true  # if it pauses between captures"
    yield from (f"    {line}" for line in (*_rate_lines(mapping), *_unit_lines(mapping.trial.samples, channels)))
    if mapping.trial.doubt:
        yield f"    # Warning: {mapping.trial.doubt.partition(';')[0]}."
    yield f"    channels: {_flow(channels)}"


def _rate_lines(mapping: TriedMapping) -> Iterator[str]:
    paced_hz, found_hz = mapping.paced_hz, mapping.stamped_hz or mapping.paced_hz
    arrived = f"{paced_hz:.0f} samples a second arrived" if paced_hz else ""
    if mapping.stated_hz:
        yield f"# The messages state {mapping.stated_hz:g} Hz{arrived and ', and '}{arrived}."
    elif not found_hz or not LOWEST_RATE_HZ * 0.95 <= found_hz <= HIGHEST_RATE_HZ * 1.05:
        yield "rate: HZ  # fill in the sensor's rate: the messages do not show it"
    else:
        rate_hz = min(max(mapping.stamped_hz or rounded_pace(found_hz), LOWEST_RATE_HZ), HIGHEST_RATE_HZ)
        by_stamps = (
            "by the stamps or the count" if mapping.stamped_hz and abs((paced_hz or 0) / rate_hz - 1) > 0.06 else ""
        )
        basis = ", though ".join(filter(None, [by_stamps, arrived]))
        yield f"rate: {rate_hz:g}  # {basis}: check it against the sensor's setting"
        if (paced_hz or 0) > found_hz / 2 and not joins_up(mapping.trial.blocks):
            yield "# The signal jumps between messages. If each is a capture, set `snapshots: true` and the true rate."


def _unit_lines(samples: Samples, channels: list[str]) -> Iterator[str]:
    pull = next((steady_pull(samples[:, triple]) for triple in axis_triples(channels)), None)
    if pull and (unit := unit_of(pull)):
        yield f"unit: {unit}  # as gravity reads {pull:.4g}"
        return
    yield "# unit: g  # or mg, m/s2, mm/s2. For counts, write each channel as {name: NAME, scale: UNITS_PER_COUNT}"
    if pull:
        yield f"# If the mean of {pull:.4g} is gravity, the scale to g is about {1 / pull:.4g}."


def _flow(value: object) -> str:
    """As YAML on one line."""
    text = yaml.safe_dump([value], default_flow_style=True, sort_keys=False, allow_unicode=True, width=sys.maxsize)
    return text.strip()[1:-1] if text.count("\n") == 1 else json.dumps(value)


def _comment(*lines: str) -> None:
    for line in lines:
        print(("# " + "".join(letter if letter.isprintable() else " " for letter in line)).rstrip())
