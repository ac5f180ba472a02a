"""The options of `scan`, and its loop over files and folders."""

import argparse
import logging
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from agent.channel import Observer
from agent.cli.options import add_config_options, config_from
from agent.cli.progress import progress
from agent.cli.recordings import add_recording_options, log_warnings, open_from, open_quietly, positive_number
from agent.cli.scan.output import JsonLines, Output, Table
from agent.cli.scan.sensor import RecordedSensor
from agent.config.root import Config
from agent.errors import RunError, UsageError
from drivers.files import Recording
from drivers.files.folder import Folder
from drivers.files.formats import RECORDING_SUFFIXES
from drivers.source import SourceError

if TYPE_CHECKING:
    from agent.web.report import Report

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", metavar="PATH", help="a recording, or a folder of one sensor's files")
    parser.add_argument("--json", action="store_true", help="one message a line, in place of the table")
    add_recording_options(parser)
    parser.add_argument(
        "--period", type=positive_number, metavar="S", help="a folder's files are snapshots taken S seconds apart"
    )
    parser.add_argument(
        "--patterns", type=Path, metavar="FILE", help="the files are tables of readings, to judge by this model"
    )
    parser.add_argument("--clean", type=Path, metavar="OUT.wav", help="write the waveform, with NaN where it was cut")
    parser.add_argument("--restore", action="store_true", help="with --clean, fill in short cuts")
    parser.add_argument("--report", type=Path, metavar="OUT.html", help="write one self-contained page with the plots")
    add_config_options(parser)


def run(args: argparse.Namespace) -> int:
    _check_usage(args)
    config = config_from(args)
    with ExitStack() as closing:
        scan = _Scan(args, config, JsonLines() if args.json else Table())
        if args.report:
            from agent.web.report import Report

            scan.report = Report(args.report)
            closing.callback(scan.report.close)
        for path in args.paths:
            try:
                (scan.readings if args.patterns else scan.recordings)(path)
            except (SourceError, RunError) as error:
                scan.fail(error)
    return 1 if scan.failed else 0


class _Scan:
    def __init__(self, args: argparse.Namespace, config: Config, output: Output) -> None:
        self._args, self._config, self._output = args, config, output
        self.report: Report | None = None
        self.failed = False

    def fail(self, error: Exception) -> None:
        log.error("%s", error)
        self.failed = True

    def recordings(self, given: str) -> None:
        """Scan a file or a folder as one sensor."""
        args, path = self._args, Path(given)
        if path.is_dir():
            folder = Folder(path, partial(open_quietly, args))
            model, total = folder.model, len(folder.files)
            log.info("%s: %d files, such as %s: %s", given, total, model.path.name, model.describe())
            log_warnings(model)
            recordings = folder.recordings()
        else:
            model, total = open_from(args, given), 1
            recordings = iter([model])
        with ExitStack() as closing:
            sensor = RecordedSensor(model, self._config, self._observers(given, model, closing), args.period)
            self._output.begin(given, sensor)
            with progress(path.name or given, total) as advance:
                for number, recording in enumerate(recordings):
                    try:
                        if isinstance(recording, SourceError):
                            raise recording
                        if recording.warnings != model.warnings:  # what holds for all is said once
                            log_warnings(recording)
                        for messages in sensor.feed(recording, number, advance):
                            self._output.write(messages)
                    except SourceError as error:
                        self.fail(error)
            self._output.write(sensor.finish())
            self._output.end()

    def readings(self, given: str) -> None:
        """Judge a table of readings, or each table of a folder."""
        from agent.patterns.offline import scan_readings

        path = Path(given)
        tables = sorted(file for file in path.iterdir() if _is_table(file)) if path.is_dir() else [given]
        if not tables:
            raise RunError(f"{given}: the folder holds no .csv or .tsv files")
        for table in tables:
            try:
                messages = list(scan_readings(self._args.patterns, Path(table), self._config))
            except (SourceError, RunError) as error:
                self.fail(error)
                continue
            self._output.begin(str(table), None)
            self._output.write(messages)
            self._output.end()

    def _observers(self, title: str, model: Recording, closing: ExitStack) -> list[Observer]:
        observers: list[Observer] = []
        if self.report:
            self.report.begin(title)
            observers.append(self.report)
        if self._args.clean:
            from agent.cleaning.writer import CleanWriter

            writer = CleanWriter(self._args.clean, model.channels, self._config, self._args.restore)
            closing.callback(writer.close)
            observers.append(writer)
        return observers


def _is_table(file: Path) -> bool:
    return file.suffix.lower() in (".csv", ".tsv") and not file.name.startswith(".")


def _check_usage(args: argparse.Namespace) -> None:
    if args.restore and not args.clean:
        raise UsageError("--restore needs --clean OUT.wav")
    if args.clean and len(args.paths) > 1:
        raise UsageError("--clean writes one waveform, so it takes one file or one folder")
    if args.patterns:
        for option in ("rate", "unit", "channels", "period", "clean", "report"):
            if getattr(args, option):
                raise UsageError(f"--{option} is for recordings, and with --patterns the files are tables of readings")
    if args.period and (file := next((path for path in args.paths if Path(path).is_file()), None)):
        raise UsageError(f"--period is for a folder of snapshots, and {file} is a file; give its folder")
    if args.clean and args.report and args.clean.resolve() == args.report.resolve():
        raise UsageError("--clean and --report name the same file")
    inputs = [Path(path) for path in [*args.paths, args.config] if path and Path(path).exists()]
    for option, target in (("--clean", args.clean), ("--report", args.report)):
        if target:
            _check_target(option, target, inputs)


def _check_target(option: str, target: Path, inputs: list[Path]) -> None:
    if target.is_dir() or not target.parent.is_dir():
        cause = "is a folder" if target.is_dir() else "is in a folder that does not exist"
        raise UsageError(f"{option}: {target} {cause}")
    is_recording = option == "--clean" or target.suffix.lower() in RECORDING_SUFFIXES
    if option == "--report" and is_recording:  # as in `--report *.wav`, where the page's name was left out
        raise UsageError(f"--report writes a web page, and {target} is the name of a recording")
    for path in inputs:
        if path.is_dir() and is_recording and path.samefile(target.parent):
            raise UsageError(f"{option}: {target} is in the folder that is scanned; write it elsewhere")
        if target.exists() and target.samefile(path):
            raise UsageError(f"{option} would overwrite the input {path}")
