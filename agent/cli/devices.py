"""`vibgate devices`: the inputs of this machine, printed as a `sources` section."""

import sys
from argparse import ArgumentParser, Namespace

import yaml

from drivers.audio import source as audio
from drivers.daq import mcc172, nidaq
from drivers.found import Found
from drivers.iio import source as iio
from drivers.source import SourceError

_DISCOVERERS = {"audio": audio.discover, "iio": iio.discover, "mcc172": mcc172.discover, "nidaq": nidaq.discover}
_MQTT_EXAMPLE = Found(
    "A sensor that publishes over MQTT cannot be discovered. Its source looks like this:",
    {"topic": "plant/fan/raw", "format": "f32le", "rate": 12_000, "unit": "g"},
    ["fan"],
)


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "The output is YAML: keep the sources that you need, and name their channels."


def run(args: Namespace) -> int:
    lines, notes, count = [], [], 0
    for kind, discover in _DISCOVERERS.items():
        try:
            inputs = discover()
        except SourceError as error:
            notes.append(_comment(str(error) if str(error).startswith(kind) else f"{kind}: {error}"))
            continue
        if not inputs:
            notes.append(_comment(f"{kind}: none found"))
        for found in inputs:
            lines.append(f"  {_comment(found.description)}")
            if found.channels:
                count += 1
                lines += _snippet(kind, found, [f"{kind}{count}-{ending}" for ending in found.channels])
    example = [_MQTT_EXAMPLE.description, *_snippet("mqtt", _MQTT_EXAMPLE, _MQTT_EXAMPLE.channels)]
    print("sources:" if count else "# No inputs found.", *lines, "", *notes, *map(_comment, example), sep="\n")
    return 0


def _snippet(kind: str, found: Found, channels: list[str]) -> list[str]:
    source = {"type": kind, **found.settings, "channels": channels}
    text = yaml.safe_dump([source], sort_keys=False, default_flow_style=None, allow_unicode=True, width=sys.maxsize)
    return [f"  {line}" for line in text.splitlines()]


def _comment(text: str) -> str:
    return "# " + "".join(character if character.isprintable() else " " for character in text)
