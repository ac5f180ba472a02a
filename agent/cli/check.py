"""`vibgate check`: refuses what `run` would refuse at its start."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from agent.cli.options import add_config_options, config_from
from agent.cli.running_agent import state_folder_of
from agent.config.machines import machine_name
from agent.config.root import Config
from agent.outputs.output import known_names
from agent.outputs.registry import OUTPUTS, configured_outputs
from agent.service.checks import check_offline
from agent.service.limits import estimate_needs, load_warnings


def add_arguments(parser: ArgumentParser) -> None:
    add_config_options(parser)


def run(args: Namespace) -> int:
    config = config_from(args, need_sources=True)
    check_offline(config)
    print(f"{args.config or 'The config'} is valid.")
    for topic, meaning in _overview(config, state_folder_of(config, args.config)):
        print(f"  {topic:<12}{meaning}")
    for warning in load_warnings(config):
        print(f"Warning: {warning}")
    return 0


def _overview(config: Config, state_dir: Path) -> Iterator[tuple[str, str]]:
    """What the config comes to, defaults included, so that a forgotten section shows."""
    yield "gateway", config.gateway
    for source in config.sources:
        yield "source", f"{source.__struct_config__.tag}: {', '.join(source.channel_names)}"
    machines, channels = known_names(config)
    for machine in machines:
        yield "machine", f"{machine}: {', '.join(name for name in channels if machine_name(config, name) == machine)}"
    host, port = config.mqtt.address
    yield "broker", f"{host}, port {port}, {'with' if config.mqtt.tls else 'without'} TLS"
    yield "topics", f"{config.mqtt.prefix}/{config.gateway}/#"
    yield "commands", f"on {config.mqtt.prefix}/{config.gateway}/command" if config.commands else "off"
    outputs = configured_outputs(config)
    for section in OUTPUTS:
        first, *more = outputs[section].describe(config, state_dir) if section in outputs else ["off"]
        yield section, first
        yield from (("", line) for line in more)
    yield "status page", f"{config.web.host}, port {config.web.port}" if config.web else "off"
    needs = estimate_needs(config)
    memory, core = round(needs.memory_mib, -1), math.ceil(needs.core_percent)
    yield "needs", f"about {memory:.0f} MiB, and {core} % of a PC's core; a Raspberry Pi is several times slower"
