"""`vibgate train autoencoder`: learn a channel's normal waveform."""

import argparse
import json
import logging
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

from msgspec.structs import replace

from agent.cli.options import add_config_options, config_from
from agent.cli.outputs import OutputKind
from agent.cli.progress import progress
from agent.cli.recordings import add_recording_options, channel_names, open_from
from agent.cli.scan.sensor import RecordedSensor
from agent.config.root import Config
from agent.detection.autoencoder.model import FORMAT_KEY, RATE_TOLERANCE
from agent.errors import RunError, UsageError
from agent.training.tune.machines import targets_of
from drivers.extras import install_advice
from drivers.files import Recording
from drivers.files.folder import Folder
from drivers.source import SourceError

log = logging.getLogger(__name__)

_MODEL = OutputKind("-o", "a model", (".onnx",), FORMAT_KEY.encode())


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="FILE", help="a recording of the machine, or a folder")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="MODEL.onnx", help="the model to write")
    parser.add_argument("--seed", type=_seed, default=0, metavar="N", help="the same seed gives the same model")
    add_recording_options(parser)
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    _MODEL.check(args.output, [*args.paths, args.config])
    if not find_spec("onnx"):
        raise UsageError(f"training needs the `train` extra: {install_advice('train')}")
    from agent.training.autoencoder.network import STEPS
    from agent.training.autoencoder.train import CleanExcerpts, train

    config = config_from(args)
    clean, rate_hz, names = CleanExcerpts(args.seed), 0.0, list[str]()
    for recording in _recordings(args):
        rate_hz = rate_hz or recording.rate_hz
        if abs(recording.rate_hz / rate_hz - 1) > RATE_TOLERANCE:
            raise RunError(
                f"{recording.path}: its sample rate is {recording.rate_hz:g} Hz and the first recording's is "
                f"{rate_hz:g} Hz; a model is for one rate"
            )
        sensor = RecordedSensor(recording, channel_names(args, recording), _without_models(config), [clean])
        names += sensor.names
        with progress(f"cleaning {recording.path.name}", 1) as advance:
            for _ in sensor.feed(recording, 0, advance):
                pass
        sensor.finish()
        clean.end_recording()
    with progress("training", STEPS) as advance:
        trained = train(clean.excerpts, rate_hz, args.output, args.seed, advance=advance)

    if trained.outliers:
        log.warning("the model finds %d outliers in its own training data; `scan` shows them", trained.outliers)
    print(f"Learned from {clean.kept / rate_hz:.1f} s of clean signal, out of {clean.seen / rate_hz:.1f} s.")
    print(f"Wrote {args.output}: {rate_hz:g} Hz, layers of {'-'.join(map(str, trained.widths))}.")
    print(f"It finds single samples that are off by about {trained.faintest:.2g} times the signal's RMS or more.")
    of_machine = any(target.machine is not None for target in targets_of(names, config))
    place = "these channels' entry in `machines`" if of_machine else "the config"
    print(f"To use it, add to {place}:\n")
    print(f"detection:\n  autoencoder: {{model: {json.dumps(str(args.output.resolve()), ensure_ascii=False)}}}")
    return 0


def _recordings(args: argparse.Namespace) -> Iterator[Recording]:
    for path in args.paths:
        for found in Folder(path, partial(open_from, args)).recordings() if path.is_dir() else [open_from(args, path)]:
            if isinstance(found, SourceError):
                raise found
            yield found


def _without_models(config: Config) -> Config:
    """The config may name the very model that is about to be made."""
    machines = [replace(each, detection=replace(each.detection, autoencoder=None)) for each in config.machines]
    return replace(config, detection=replace(config.detection, autoencoder=None), machines=machines)


def _seed(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0")
    return int(text)
