"""`vibgate demo`: the real service, between a simulated machine and a subscriber that prints."""

import importlib.util
import logging
import math
import re
import signal
import socket
import tempfile
import time
from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from queue import Empty, Full, Queue

from agent.cli.demo.display import Display
from agent.cli.demo.story import MACHINE, QUICK_REFERENCE, SECONDS, SENSORS, STORY, DemoPump
from agent.cli.recordings import add_recording_options, open_quietly, positive_number
from agent.config.condition import DegradationSettings, SummarySettings
from agent.config.root import Config
from agent.config.upstream import UpstreamSettings
from agent.config.web import WebSettings
from agent.errors import RunError, UsageError
from agent.service.service import Service
from drivers.extras import install_advice
from drivers.files.source import FileSettings
from drivers.simulation.settings import SimulatorSettings

GATEWAY = "demo"
WARM_UP_S = 5  # these come at once, so that nobody has to wait for the first fault
SUMMARY_S = 1.0
MOST_UNPRINTED = 10_000
LOOPBACK = "127.0.0.1"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", nargs="?", type=Path, metavar="FILE", help="replay this recording instead")
    parser.add_argument(
        "--seconds",
        type=positive_number,
        metavar="N",
        help=f"stop after N seconds of signal (default: {SECONDS}, or the whole file)",
    )
    add_recording_options(parser)


def run(args: Namespace) -> int:
    logging.getLogger().setLevel(logging.WARNING if args.file else logging.ERROR)  # the story's warnings are shown
    source, rate_hz, story = _replay(args) if args.file else _simulation(args)
    arrived: Queue[tuple[str, bytes]] = Queue(MOST_UNPRINTED)

    def receive(topic: str, payload: bytes) -> None:
        with suppress(Full):  # nobody reads the output, as under a pager
            arrived.put_nowait((topic, payload))

    with ExitStack() as stack:
        web = WebSettings(port=_free_port(WebSettings().port))
        config = Config(
            gateway=GATEWAY,
            state_dir=Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vibgate-demo-"))),
            mqtt=UpstreamSettings(host=LOOPBACK, port=_free_port(), protocol="3.1.1"),
            sources=[source],
            summary=SummarySettings(interval_s=SUMMARY_S),
            machines=[] if args.file else [MACHINE],
            degradation=DegradationSettings() if args.file else QUICK_REFERENCE,
            web=web,
        )
        topics = f"{config.mqtt.prefix}/{GATEWAY}/#"
        if importlib.util.find_spec("amqtt"):
            from agent.cli.demo.broker import embedded_broker, subscription

            stack.enter_context(embedded_broker(*config.mqtt.address))
            wait_for_stragglers = stack.enter_context(subscription(config.mqtt, topics, receive))
            service = Service(config)
            route = f"embedded, on {LOOPBACK}:{config.mqtt.port}; below is part of what a subscriber to {topics} gets"
        else:
            service, wait_for_stragglers = Service(config, sink=receive), lambda: None
            route = f"none, so no broker carries these messages; for the demo extra, {install_advice('demo')}"
        print(f"Signal       {story}\nBroker       {route}\nStatus page  http://{web.host}:{web.port}/", flush=True)
        print("Bad data is reported a second or two after it begins. Ctrl-C stops.\n", flush=True)

        def serve() -> int:
            status = service.run()
            wait_for_stragglers()
            return status

        for ending in (signal.SIGINT, signal.SIGTERM):
            signal.signal(ending, lambda *_: service.stop())
        served = stack.enter_context(ThreadPoolExecutor(1)).submit(serve)
        stack.callback(service.stop)
        display = Display(rate_hz, source.channel_names, None if args.file else SENSORS[0])
        stop_at = time.monotonic() + (args.seconds or math.inf)
        while not (served.done() and arrived.empty()):
            with suppress(Empty):
                display.show(*arrived.get(timeout=0.1))
            if args.file and time.monotonic() > stop_at:
                service.stop()
        status = served.result()
        display.conclude()
        return status


def _simulation(args: Namespace) -> tuple[SimulatorSettings, float, str]:
    if args.rate or args.unit or args.channels:
        raise UsageError("--rate, --unit and --channels describe a FILE, and none is given")
    head_start_s = 0 if args.seconds else WARM_UP_S  # whoever names a length wants it to last that long
    source = DemoPump(channels=list(SENSORS), duration_s=args.seconds or SECONDS, head_start_s=head_start_s)
    return source, source.rate, STORY.replace("\n", "\n" + " " * len("Signal       "))


def _replay(args: Namespace) -> tuple[FileSettings, float, str]:
    recording = open_quietly(args, args.file)
    names = [re.sub(r"[^\w.-]+", "-", name)[:64].strip("-") for name in recording.channels]
    if not all(names) or len(set(names)) < len(names):
        names = [f"ch{number}" for number, _ in enumerate(names, 1)]
    source = FileSettings(
        path=args.file, channels=list(names), columns=tuple(recording.channels), rate=args.rate, unit=args.unit
    )
    return source, recording.rate_hz, f"{args.file}, in real time: {recording.describe()}"


def _free_port(preferred: int = 0) -> int:
    for port in (preferred, 0):
        with suppress(OSError), socket.create_server((LOOPBACK, port)) as probe:
            return int(probe.getsockname()[1])
    raise RunError(f"no port is free on {LOOPBACK}")
