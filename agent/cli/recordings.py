"""The options of every command that reads recordings."""

import argparse
import logging
import math
from pathlib import Path

from drivers.files import Recording, open_recording
from drivers.settings import one_line
from drivers.source import G_PER_UNIT, SourceError

log = logging.getLogger(__name__)


def add_recording_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--rate", type=positive_number, metavar="HZ", help="sample rate, for files that do not say or only roughly"
    )
    parser.add_argument("--unit", choices=list(G_PER_UNIT), help="unit of the values, for files that do not say")
    parser.add_argument("--scale", type=positive_number, metavar="X", help="units per count, for files of raw counts")
    parser.add_argument(
        "--channels",
        type=_names,
        action="extend",
        metavar="A,B",
        help="the file's channels to use, by name or by number from 1",
    )
    parser.add_argument(
        "--as",
        dest="names",
        type=_names,
        metavar="A,B",
        help="what the config calls these channels, so that their machine's settings apply",
    )


def open_from(args: argparse.Namespace, path: Path | str) -> Recording:
    """Open a recording as the options say, and tell the user what was understood."""
    recording = open_quietly(args, path)
    log.info("%s: %s", path, recording.describe())
    log_warnings(recording)
    return recording


def open_quietly(args: argparse.Namespace, path: Path | str) -> Recording:
    return open_recording(path, args.rate, args.unit, args.channels or (), args.scale)


def channel_names(args: argparse.Namespace, recording: Recording) -> list[str]:
    """The names under which a recording's channels are judged."""
    if args.names and not len(recording.channels) == len(args.names) == len(set(args.names) - {""}):
        raise SourceError(
            f"{recording.path}: --as needs a name of its own for each of {', '.join(recording.channels)}; "
            "--channels picks fewer"
        )
    return list(args.names or recording.channels)


def log_warnings(recording: Recording) -> None:
    for warning in recording.warnings:
        log.warning("%s: %s", recording.path, warning)


def _names(text: str) -> list[str]:
    return [one_line(name) for name in text.split(",")]


def positive_number(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")
