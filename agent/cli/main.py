"""The `vibgate` command. It imports only the chosen command's module, so each pays for no other's libraries."""

import importlib
import logging
import os
import signal
import sys
import threading
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from agent import __version__
from agent.errors import RunError, UsageError
from drivers.extras import install_advice

# The module of `train patterns` is agent/cli/train_patterns.py. Each has `add_arguments(parser)` and `run(args)`.
COMMANDS = {
    "demo": "watch the agent at work on a simulated machine, with nothing to set up",
    "scan": "find the bad data in recordings",
    "devices": "list the inputs found, each with a config snippet to paste",
    "listen": "show what arrives on an MQTT topic, with a config snippet to paste",
    "check": "validate a config, touching no device or network",
    "run": "run the service: read the sources, publish over MQTT",
    "status": "ask the running agent how it is",
    "reload": "make the running agent read its config again",
    "acknowledge": "mark an alarm as seen, until it gets worse or comes again",
    "clear": "let a raised stage fall to the present one, and keep the healthy reference",
    "shelve": "set an alarm aside for some hours",
    "reset": "make a machine or a channel learn anew, after a repair or a move of a sensor",
    "waveform": "save the latest samples of a channel as a WAV file",
    "tune": "search detection settings for a recording",
    "train": "learn a model from healthy data",
    "train autoencoder": "learn a channel's normal waveform",
    "train patterns": "learn normal behaviour from a history of readings",
}
EXAMPLES = """\
examples:
  vibgate demo
  vibgate scan pump.wav --report pump.html
  vibgate run -c config.yaml

`vibgate COMMAND --help` gives a command's options.
exit status: 0 done, 1 an input or the run failed, 2 wrong usage or config"""
EXTRA_BY_MODULE = {
    "amqtt": "demo",
    "daqhats": "mcc172",
    "h5py": "formats",
    "idelib": "formats",
    "nidaqmx": "nidaq",
    "nptdms": "formats",
    "onnx": "train",
    "openpyxl": "formats",
    "pyuff": "formats",
}


def main(argv: Sequence[str] | None = None) -> int:
    # The arrays are small: a pool of BLAS threads would only burn memory and CPU. Must precede numpy's import.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a name that the terminal cannot show is no reason to fail
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s", stream=sys.stderr)
    try:
        with _ending_in_good_order():
            return _run(sys.argv[1:] if argv is None else argv)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 128 + signal.SIGPIPE
    except UsageError as error:
        return _fail(str(error), 2)
    except RunError as error:
        return _fail(str(error), 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except ModuleNotFoundError as error:
        return _fail(_missing(error.name or str(error)), 1)


@contextmanager
def _ending_in_good_order() -> Iterator[None]:
    """SIGTERM and SIGHUP would end the process at once, and leave its temporary files. A command may set its own."""
    endings = [each for each in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(each) == signal.SIG_DFL]
    if threading.current_thread() is not threading.main_thread():
        endings = []

    def end(number: int, _frame: object) -> None:
        raise SystemExit(128 + number)

    for ending in endings:
        signal.signal(ending, end)
    try:
        yield
    finally:
        for ending in endings:
            if signal.getsignal(ending) is end:
                signal.signal(ending, signal.SIG_DFL)


def _run(argv: Sequence[str]) -> int:
    parser = ArgumentParser(
        prog="vibgate",
        description="Cuts bad data out of vibration streams, and publishes events and cleaned summaries over MQTT.",
        epilog=EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"vibgate {__version__}")
    _add_commands(parser, [], argv)
    if not argv:
        parser.print_help(sys.stderr)
        return 2
    args = parser.parse_args(argv)

    from drivers.source import SourceError  # brings numpy, which --help can do without

    try:
        status: int = args.run_command(args)
    except SourceError as error:
        raise RunError(str(error)) from error
    sys.stdout.flush()
    return status


def _add_commands(parser: ArgumentParser, above: list[str], argv: Sequence[str]) -> None:
    below = {name: summary for name, summary in COMMANDS.items() if name.split()[:-1] == above}
    if not below:
        module = importlib.import_module(f"agent.cli.{'_'.join(above)}")
        module.add_arguments(parser)
        parser.set_defaults(run_command=module.run)
        return
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in below.items():
        words = name.split()
        command = commands.add_parser(words[-1], help=summary, description=f"{summary[0].upper()}{summary[1:]}.")
        if list(argv[: len(words)]) == words:
            _add_commands(command, words, argv)


def _missing(module: str) -> str:
    if extra := EXTRA_BY_MODULE.get(module.partition(".")[0]):
        return f"this needs the '{extra}' extra: {install_advice(extra)}"
    return f"this needs the Python module '{module}', which is not installed"


def _fail(cause: str, status: int) -> int:
    print(f"vibgate: {cause}", file=sys.stderr)
    return status
