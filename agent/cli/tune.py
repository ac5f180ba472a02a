"""`vibgate tune`: search detection settings for a recording."""

import argparse
import logging
import shlex
from functools import partial
from pathlib import Path

from agent.cli.options import add_config_options, config_from
from agent.cli.progress import progress
from agent.cli.recordings import add_recording_options, open_from, open_quietly
from agent.config.detection import DetectionSettings
from agent.errors import RunError, UsageError
from agent.storage import write_atomically
from agent.training.tune.config import HEADER, tuned_config
from agent.training.tune.evaluation import HEADROOM
from agent.training.tune.fitness import FITNESSES
from agent.training.tune.search import RANGES, Outcome, Result, tune
from agent.training.tune.stretches import Stretch, Stretches, shortest
from drivers.files.folder import Folder
from drivers.files.formats import RECORDING_SUFFIXES

log = logging.getLogger(__name__)

MOST_SAMPLES = 100_000_000  # read in all: an hour of one channel at 25.6 kHz
MOST_FILES = 32
ADVISED_S = 50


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
    _check_usage(args)
    stretches = _read(args)
    if (seconds := sum(stretch.seconds for stretch in stretches)) < ADVISED_S:
        log.warning("%.0f s of signal says little about false events; a minute or more is better", seconds)
    with progress("tuning", 1) as advance:
        outcome = tune(stretches, config.detection, args.seed, args.fitness, advance=advance)
    _report(outcome)
    tuned = {key: getattr(outcome.settings, key) for key in RANGES}
    write_atomically(args.output, tuned_config(args.config, args.overrides, config, tuned, args.output.parent).encode())
    print(f"Wrote {args.output}. Try it: vibgate scan -c {shlex.join(map(str, [args.output, args.paths[0]]))}")
    return 0


def _read(args: argparse.Namespace) -> list[Stretch]:
    files = [file for path in args.paths for file in _files_in(args, path)]
    if len(files) > MOST_FILES:
        log.info("reading %d of the %d files, evenly spread", MOST_FILES, len(files))
        files = [files[number * len(files) // MOST_FILES] for number in range(MOST_FILES)]
    stretches, too_short = Stretches(args.seed), []
    for file in files:
        recording = open_from(args, file)
        rate_hz, most = recording.rate_hz, MOST_SAMPLES // len(files) // len(recording.channels)
        with progress(f"reading {file.name}", min(most, recording.frames_guess)) as advance:
            read = stretches.read(recording.blocks(), rate_hz, most, advance)
        if read < shortest(rate_hz):
            too_short.append(
                f"{file}: it lasts {read / rate_hz:.3g} s, which is too short: tuning needs at least "
                f"{shortest(rate_hz) / rate_hz:.3g} s in one file, and a minute is better"
            )
        elif read >= most:
            log.info("%s: only its first %.0f s are read", file, read / rate_hz)
    if len(too_short) == len(files):
        raise RunError(too_short[0])
    for cause in too_short:
        log.warning("%s", cause)
    if not stretches.kept:
        raise RunError(f"{files[0]}: there is no vibration to tune on: the signal is mostly stuck or missing")
    return stretches.kept


def _files_in(args: argparse.Namespace, path: Path) -> list[Path]:
    return Folder(path, partial(open_quietly, args)).files if path.is_dir() else [path]


def _report(outcome: Outcome) -> None:
    print(f"Searched on {outcome.searched_s:.0f} s of signal.", end=" ")
    print(f"These figures are from another {outcome.checked_s:.0f} s, held out from the search.")
    if outcome.own_bad:
        print(f"The recording has bad data of its own (events: {outcome.own_bad}). Cutting it is no false event.")
    if outcome.before.false_events and outcome.habit:
        print("Faint events come all through it. They are taken for the machine's habit, and count as false.")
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


def _check_usage(args: argparse.Namespace) -> None:
    """Before the search, so that it is not in vain."""
    output: Path = args.output
    if args.seed < 0:
        raise UsageError(f"--seed: {args.seed} is below 0")
    if not output.parent.is_dir():
        raise UsageError(f"-o: {output} is in a folder that does not exist")
    if output.exists() and not output.is_file():
        raise UsageError(f"-o: {output} is a folder or a device; name a file")
    if output.suffix.lower() in RECORDING_SUFFIXES or any(_is_same(output, path) for path in args.paths):
        raise UsageError(f"-o: {output} is the name of a recording; end it in .yaml")
    if args.config and _is_same(output, args.config) and not output.read_bytes().startswith(HEADER.encode()):
        raise UsageError(f"-o: {output} is the config given with -c, which would lose its comments; name another file")


def _is_same(one: Path, other: Path) -> bool:
    return one.exists() and other.exists() and one.samefile(other)
