"""The options of `scan`, and its loop over files and folders."""

import argparse
import logging
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

from agent.cli.options import add_config_options, config_from
from agent.cli.outputs import OutputKind
from agent.cli.progress import progress
from agent.cli.recordings import (
    add_recording_options,
    channel_names,
    log_warnings,
    open_quietly,
    positive_number,
)
from agent.cli.scan.output import JsonLines, Output, Table
from agent.cli.scan.sensor import RecordedSensor
from agent.config.machines import identity_of, is_tacho
from agent.config.root import Config
from agent.errors import RunError, UsageError
from drivers.files import Recording
from drivers.files.folder import Folder
from drivers.source import SourceError

if TYPE_CHECKING:
    from agent.cleaning.writer import CleanWriter
    from agent.web.report import Report

log = logging.getLogger(__name__)

_CLEAN = OutputKind("--clean", "a WAV file", (".wav",), b"WAVEJUNK")
_REPORT = OutputKind("--report", "a web page", (".html", ".htm"), b"</html>")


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
    scan = _Scan(args, config, JsonLines() if args.json else Table(config.degradation.reference_points))
    for path in args.paths:
        try:
            (scan.readings if args.patterns else scan.recordings)(path)
        except (SourceError, RunError) as error:
            scan.fail(error)
    scan.finish()
    return 1 if scan.failed else 0


class _Scan:
    def __init__(self, args: argparse.Namespace, config: Config, output: Output) -> None:
        self._args, self._config, self._output = args, config, output
        self._report: Report | None = None
        self.failed = False
        if args.report:
            from agent.web import report

            self._report = report.Report(args.report)

    def finish(self) -> None:
        if self._report and self._may_write(self._args.report):
            self._report.close()

    def fail(self, error: Exception) -> None:
        log.error("%s", error)
        self.failed = True
        if self._report:
            self._report.add_unread(str(error))

    def recordings(self, given: str) -> None:
        """Scan a file or a folder as one device."""
        if self._report:
            self._report.begin(given, period_s=self._args.period)
        with _warnings_to(self._report):
            self._scan(given)

    def _scan(self, given: str) -> None:
        args, path = self._args, Path(given)
        if path.is_dir():
            folder = Folder(path, self._open)
            model, total = folder.model, len(folder.files)
            log.info("%s: %d files, such as %s: %s", given, total, model.path.name, model.describe())
            recordings = folder.recordings()
        else:
            model, total = self._open(given), 1
            log.info("%s: %s", given, model.describe())
            recordings = iter([model])
        log_warnings(model)
        names = channel_names(args, model)
        with self._clean_writer([name for name in names if not is_tacho(self._config, name)]) as writer:
            observers = [observer for observer in (self._report, writer) if observer]
            sensor = RecordedSensor(model, names, self._config, observers, args.period, traced=bool(args.report))
            self._output.begin(given, sensor)
            with progress(path.name or given, total) as advance:
                for number, recording in enumerate(recordings):
                    try:
                        if isinstance(recording, SourceError):
                            raise recording
                        if recording.warnings != model.warnings:  # what holds for all is said once
                            log_warnings(recording)
                        if self._report:
                            self._report.add_file(recording.path.name, sensor.position)
                        for messages in sensor.feed(recording, number, advance):
                            self._output.write(messages)
                    except SourceError as error:
                        self.fail(error)
            self._output.write(sensor.finish())
            self._output.end()
            if writer and self._may_write(args.clean):
                writer.finish()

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

    def _open(self, path: Path | str) -> Recording:
        """A tacho is no acceleration, so a file does not pick it by itself."""
        recording = open_quietly(self._args, path)
        if self._args.channels or self._args.names:
            return recording
        tachos = {identity_of(self._config, name).tacho for name in recording.channels} - set(recording.channels)
        if wanted := [name for name in recording.offered if name in tachos]:
            return open_quietly(
                argparse.Namespace(**vars(self._args) | {"channels": [*recording.channels, *wanted]}), path
            )
        return recording

    def _clean_writer(self, names: list[str]) -> AbstractContextManager["CleanWriter | None"]:
        if not self._args.clean:
            return nullcontext()
        from agent.cleaning.writer import CleanWriter

        return CleanWriter(self._args.clean, names, self._config, self._args.restore)

    def _may_write(self, target: Path) -> bool:
        """The result of a scan that failed in part is better than none, but it replaces no older file."""
        if self.failed and target.exists():
            log.warning("%s is left as it was, as not all of the input was read", target)
            return False
        return True


@contextmanager
def _warnings_to(report: "Report | None") -> Iterator[None]:
    """The report lists each warning that the terminal gets, whichever part of the scan gives it."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if report and record.levelno == logging.WARNING:
                report.add_warning(record.getMessage())

    logging.root.addHandler(handler := Handler())
    try:
        yield
    finally:
        logging.root.removeHandler(handler)


def _is_table(file: Path) -> bool:
    return file.suffix.lower() in (".csv", ".tsv") and not file.name.startswith(".")


def _check_usage(args: argparse.Namespace) -> None:
    if args.restore and not args.clean:
        raise UsageError("--restore needs --clean OUT.wav")
    if args.clean and len(args.paths) > 1:
        raise UsageError("--clean writes one waveform, so it takes one file or one folder")
    if args.patterns:
        for option in ("rate", "unit", "scale", "channels", "as", "period", "clean", "report"):
            if getattr(args, "names" if option == "as" else option):
                raise UsageError(f"--{option} is for recordings, and with --patterns the files are tables of readings")
    if args.period and (file := next((path for path in args.paths if Path(path).is_file()), None)):
        raise UsageError(f"--period is for a folder of snapshots, and {file} is a file; give its folder")
    if args.clean and args.report and args.clean.resolve() == args.report.resolve():
        raise UsageError("--clean and --report name the same file")
    for kind, target in ((_CLEAN, args.clean), (_REPORT, args.report)):
        if target:
            kind.check(target, [*args.paths, args.config])
