"""`vibgate tune`: search detection settings for a recording."""

import argparse
import logging
import shlex
from functools import partial
from pathlib import Path

from agent.cli.options import add_config_options, config_from
from agent.cli.outputs import OutputKind
from agent.cli.progress import progress
from agent.cli.recordings import add_recording_options, channel_names, open_from, open_quietly
from agent.config.condition import machine_of
from agent.config.detection import DetectionSettings
from agent.config.machines import identity_of, is_tacho
from agent.config.root import Config
from agent.errors import RunError, UsageError
from agent.storage import write_atomically
from agent.training.tune.config import HEADER, loss_in, tuned_config
from agent.training.tune.evaluation import HEADROOM
from agent.training.tune.fitness import FITNESSES
from agent.training.tune.machines import TuningTarget, targets_of
from agent.training.tune.search import RANGES, Outcome, Result, tune
from agent.training.tune.stretches import Column, Stretch, Stretches, shortest
from drivers.files import Recording
from drivers.files.folder import Folder

log = logging.getLogger(__name__)

MOST_SAMPLES = 100_000_000  # read in all: an hour of one channel at 25.6 kHz
MOST_FILES = 32
ADVISED_S = 50
_CONFIG = OutputKind("-o", "a config", (".yaml", ".yml"), HEADER.encode())


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="FILE", help="a recording of the machine, or a folder")
    parser.add_argument(
        "-o", "--output", type=Path, default=Path("tuned.yaml"), metavar="FILE", help="the config to write (tuned.yaml)"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="the same seed gives the same settings")
    parser.add_argument(
        "--fitness",
        choices=list(FITNESSES),
        default="faults",
        help="judge settings by faults written into the recording (the default), or by the variation of their scores",
    )
    add_recording_options(parser)
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    config = config_from(args)
    if args.seed < 0:
        raise UsageError(f"--seed: {args.seed} is below 0")
    _CONFIG.check(args.output, args.paths)
    recordings = _open(args)
    names = [name for recording in recordings for name in channel_names(args, recording)]
    if not (targets := targets_of([name for name in names if not is_tacho(config, name)], config)):
        raise RunError(f"{recordings[0].path}: it holds only a tacho, and no channel to tune")
    _refuse_loss(args, [line for target in targets for line in target.overrides(dict.fromkeys(RANGES, 0))])
    overrides = list(args.overrides)
    for target in targets:
        overrides += target.overrides(_tune(args, config, recordings, target))
    write_atomically(args.output, tuned_config(args.config, overrides, args.output.parent).encode())
    trial = [args.output, args.paths[0], *(["--as", ",".join(args.names)] if args.names else [])]
    print(f"Wrote {args.output}. Try it: vibgate scan -c {shlex.join(map(str, trial))}")
    return 0


def _tune(
    args: argparse.Namespace, config: Config, recordings: list[Recording], target: TuningTarget
) -> dict[str, float]:
    channels = ", ".join(target.channels)
    if target.machine is None and (config.most_channels > 1 or config.machines):
        log.info("%s: the settings will hold for every channel that has none of its own", channels)
    unknown = not all(map(config.can_have, target.channels))
    is_named = machine_of(target.channels[0], config.machines).channels is not None
    if unknown and not is_named and any(machine.channels for machine in config.machines):
        log.warning("to tune one of the `machines`, give its names for %s with --as", channels)
    stretches = _read(args, config, recordings, target)
    if (seconds := sum(stretch.seconds for stretch in stretches)) < ADVISED_S:
        log.warning("%.0f s of signal says little about false events; a minute or more is better", seconds)
    with progress("tuning", 1) as advance:
        outcome = tune(stretches, config.detection_for(target.channels[0]), args.seed, args.fitness, advance=advance)
    print(f"`{target.section}`, for {channels}:")
    _report(outcome)
    return {key: getattr(outcome.settings, key) for key in RANGES}


def _open(args: argparse.Namespace) -> list[Recording]:
    files = [file for path in args.paths for file in _files_in(args, path)]
    if len(files) > MOST_FILES:
        log.info("reading %d of the %d files, evenly spread", MOST_FILES, len(files))
        files = [files[number * len(files) // MOST_FILES] for number in range(MOST_FILES)]
    return [open_from(args, file) for file in files]


def _read(args: argparse.Namespace, config: Config, recordings: list[Recording], target: TuningTarget) -> list[Stretch]:
    recordings = [each for each in recordings if set(channel_names(args, each)) & set(target.channels)]
    stretches, too_short = Stretches(args.seed), []
    for recording in recordings:
        file, places = recording.path, {name: index for index, name in enumerate(channel_names(args, recording))}
        columns = [
            Column(
                index,
                recording.units[index],
                config.machine_for(name),
                places.get(identity_of(config, name).tacho or ""),
            )
            for name, index in places.items()
            if name in target.channels
        ]
        rate_hz, most = recording.rate_hz, MOST_SAMPLES // len(recordings) // len(columns)
        with progress(f"reading {file.name}", min(most, recording.frames_guess)) as advance:
            read = stretches.read(recording.blocks(), rate_hz, columns, most, advance)
        if read < shortest(rate_hz):
            too_short.append(
                f"{file}: it lasts {read / rate_hz:.3g} s, which is too short: tuning needs at least "
                f"{shortest(rate_hz) / rate_hz:.3g} s in one file, and a minute is better"
            )
        elif read >= most:
            log.info("%s: only its first %.0f s are read", file, read / rate_hz)
    if len(too_short) == len(recordings):
        raise RunError(too_short[0])
    for cause in too_short:
        log.warning("%s", cause)
    if not stretches.kept:
        raise RunError(f"{recordings[0].path}: there is no vibration to tune on: the signal is mostly stuck or missing")
    return stretches.kept


def _files_in(args: argparse.Namespace, path: Path) -> list[Path]:
    return Folder(path, partial(open_quietly, args)).files if path.is_dir() else [path]


def _report(outcome: Outcome) -> None:
    print(f"Searched on {outcome.searched_s:.0f} s of signal.", end=" ")
    print(f"These figures are from another {outcome.checked_s:.0f} s, held out from the search.")
    if outcome.own_bad:
        print(f"The recording has bad data of its own (events: {outcome.own_bad}). Cutting it is no false event.")
    if outcome.before.false_events and outcome.habit:
        print("Faint events come all through it. They are taken as the machine's own, and count as false.")
    columns = {"Before": outcome.before, "Best found": outcome.found, "After": outcome.before}
    if outcome.improved or outcome.found is outcome.before:
        columns = {"Before": outcome.before, "After": outcome.found}
    cells = [_column(result) for result in columns.values()]
    print(f"\n{'':40}" + "".join(f"{title:>12}" for title in columns))
    for label in cells[0]:
        print(f"{label:40}" + "".join(f"{column[label]:>12}" for column in cells))
    defaults = all(getattr(outcome.before.settings, key) == getattr(DetectionSettings(), key) for key in RANGES)
    before = "the defaults" if defaults else "your settings"
    if outcome.improved:
        print(f"\nThe new settings are clearly better than {before}.")
    else:
        print(f"\nNothing clearly beats {before}, so they are kept.")


def _column(result: Result) -> dict[str, str]:
    return {f"detection.{key}": f"{getattr(result.settings, key):g}" for key in RANGES} | {
        f"Mean F1 of {len(result.marks.scores)} faults written in": f"{result.f1:.3f}",
        "False events between them": str(result.marks.false_events),
        "Misses of the recording's own bad data": str(result.marks.own_missed),
        "False events in the recording as it is": str(result.false_events),
        f"  at {HEADROOM:g} times the sensitivity": str(result.near_misses),
    }


def _refuse_loss(args: argparse.Namespace, tuned: list[str]) -> None:
    """Before the search, so that it is not in vain."""
    if loss := loss_in(args.output, args.config, [*args.overrides, *tuned]):
        advice = "" if args.config else f", and start from this one with -c {args.output}"
        raise UsageError(f"-o: {args.output} exists and would lose {loss}; name another file{advice}")
