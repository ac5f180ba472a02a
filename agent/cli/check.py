"""`vibgate check`: refuses what `run` would refuse at its start."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator

from agent.cli.options import add_config_options, config_from
from agent.config.root import Config
from agent.service.checks import check_offline
from agent.service.limits import estimate_needs


def add_arguments(parser: ArgumentParser) -> None:
    add_config_options(parser)


def run(args: Namespace) -> int:
    config = config_from(args, need_sources=True)
    check_offline(config)
    print(f"{args.config or 'The config'} is valid.")
    for topic, meaning in _overview(config):
        print(f"  {topic:<12}{meaning}")
    return 0


def _overview(config: Config) -> Iterator[tuple[str, str]]:
    """What the config comes to, defaults included, so that a forgotten section shows."""
    yield "gateway", config.gateway
    for source in config.sources:
        yield "source", f"{source.__struct_config__.tag}: {', '.join(source.channel_names)}"
    host, port = config.mqtt.address
    yield "broker", f"{host}, port {port}, {'with' if config.mqtt.tls else 'without'} TLS"
    yield "topics", f"{config.mqtt.prefix}/{config.gateway}/#"
    yield "sparkplug", f"group {config.sparkplug.group}" if config.sparkplug else "off"
    yield "status page", f"{config.web.host}, port {config.web.port}" if config.web else "off"
    needs = estimate_needs(config)
    memory, core = round(needs.memory_mib, -1), math.ceil(needs.core_percent)
    yield "needs", f"about {memory:.0f} MiB, and {core} % of a PC's core; a Raspberry Pi is several times slower"
