"""What `scan` prints: JSON lines for programs, or a table for people. Both stream."""

import json
import math
import shutil
import sys
import textwrap
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import Protocol

from agent.cli.scan.sensor import RecordedSensor
from agent.messages.base import Message, Numbered, encode
from agent.messages.condition import Degradation, Limit, Summary
from agent.messages.conformity import Conformity
from agent.messages.detection import Anomaly, Change, Hum, State
from agent.messages.machine import MachineState

_SHORTEST_TREND = 6  # summaries
_LEVEL_HEADINGS = [
    *("channel", "length", "kept", "clean rms", "raw rms", "clean peak"),
    *("velocity", "zone", "bearing defect", "wear alarm"),
]


class Output(Protocol):
    def begin(self, path: str, sensor: RecordedSensor | None) -> None:
        """Start on a file or folder. A table of readings has no sensor."""

    def write(self, messages: Iterable[Message]) -> None: ...

    def end(self) -> None: ...


class JsonLines:
    def __init__(self) -> None:
        self._seq = count(1)
        self._file = ""
        if reconfigure := getattr(sys.stdout, "reconfigure", None):
            reconfigure(encoding="utf-8")

    def begin(self, path: str, sensor: RecordedSensor | None) -> None:
        self._file = json.dumps(path)

    def write(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if isinstance(message, Numbered):
                message.seq = next(self._seq)
            print(f'{encode(message)[:-1].decode()},"file":{self._file}}}')

    def end(self) -> None:
        sys.stdout.flush()


@dataclass
class _Levels:
    """A channel's summaries, added up."""

    rate_hz: float = 1.0
    unit: str = ""
    samples: int = 0
    summaries: int = 0
    was_armed: bool = False
    kept: float = 0.0
    peak: float | None = None
    zone: str = ""  # the worst
    defects: Counter[str] = field(default_factory=Counter)
    state: State | None = None  # the latest
    remarks: set[str] = field(default_factory=set)  # the reasons of its states, as far as they were shown
    squares: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    weights: Counter[str] = field(default_factory=Counter)

    def add(self, summary: Summary) -> None:
        count, clean = summary.end_sample - summary.start_sample, summary.clean
        self.rate_hz, self.unit = summary.rate_hz, f" {summary.unit}" if summary.unit else ""
        self.samples += count
        self.summaries += 1
        self.kept += count * summary.quality
        self.peak = self.peak if clean.peak is None else max(clean.peak, self.peak or 0)
        self.zone = max(self.zone, clean.zone or "")
        if clean.envelope and clean.envelope.defect:
            self.defects[clean.envelope.defect.replace("_", " ")] += 1
        for name, level in (("clean", clean.rms), ("raw", summary.raw.rms), ("velocity", clean.velocity_rms_mm_s)):
            if level is not None:
                weight = max(1, round(count * (1 if name == "raw" else summary.quality)))
                self.squares[name] += level * level * weight
                self.weights[name] += weight

    def follow(self, state: State) -> None:
        self.state, self.zone = state, max(self.zone, state.zone or "")
        self.was_armed |= state.armed
        if state.defect:
            self.defects[state.defect.replace("_", " ")] += 1

    @property
    def alarm(self) -> str:
        if self.state and self.state.stage:
            return f"stage {self.state.stage}"
        return "none" if self.state and self.state.armed else "-"

    def cells(self) -> list[str]:
        def rms(name: str, unit: str) -> str:
            return f"{math.sqrt(self.squares[name] / self.weights[name]):.4g}{unit}" if self.weights[name] else "-"

        return [
            f"{self.samples / self.rate_hz:.2f} s",
            f"{math.floor(1000 * self.kept / self.samples + 1e-6) / 10:.1f} %",  # 100.0 only when nothing was cut
            rms("clean", self.unit),
            rms("raw", self.unit),
            "-" if self.peak is None else f"{self.peak:.4g}{self.unit}",
            rms("velocity", " mm/s"),
            self.zone or "-",
            ", ".join(defect for defect, _ in self.defects.most_common()) or "-",
            self.alarm,
        ]


class Table:
    """A row for each event as it ends, a row of levels for each channel, and the verdict on each machine."""

    def __init__(self, reference_points: int) -> None:
        self._locate: Callable[[int], str] = str
        self._levels: defaultdict[str, _Levels] = defaultdict(_Levels)
        self._machines: dict[str, MachineState] = {}
        self._reference_points = reference_points
        self._channels: Sequence[str] = ()
        self._rate_hz: float | None = None
        self._widths: list[int] = []  # of the events' columns, once they have their headings

    def begin(self, path: str, sensor: RecordedSensor | None) -> None:
        self._locate = sensor.locate if sensor else lambda row: f"row {row + 1}"
        self._channels, self._rate_hz = (sensor.names, sensor.rate_hz) if sensor else ((), None)
        self._levels.clear()
        self._machines.clear()
        self._widths = []
        print(path)

    def write(self, messages: Iterable[Message]) -> None:
        for message in messages:
            match message:
                case Summary():
                    self._levels[message.channel].add(message)
                case Anomaly(state="closed"):
                    length = message.end_sample - message.start_sample
                    self._event(message.channel, message.start_sample, length, message.kind, message.reason)
                case Hum(state="closed"):
                    length = message.end_sample - message.start_sample
                    self._event(message.channel, message.start_sample, length, "hum", message.reason)
                case Limit(state="open"):
                    self._event(message.channel, message.raised_sample, None, "limit", message.reason)
                case MachineState():
                    self._machines[message.machine] = message
                case Change():
                    self._event(message.channel, message.start_sample, None, "change", message.reason)
                case State():
                    self._state(message)
                case Degradation():
                    reason = f"{message.reason} It began at {self._locate(message.onset_sample)}."
                    self._event(message.channel, message.raised_sample, None, "degradation", reason)
                case Conformity():
                    length, reason = message.end_sample - message.start_sample, message.reason
                    self._event(message.channel, message.start_sample, length, message.cause, reason)

    def end(self) -> None:
        if not self._widths:
            print("  No bad data." if self._rate_hz else "  All readings fit their context.")
        if names := [name for name in self._channels if self._levels[name].samples]:
            self._say_if_never_armed(names)
            rows = [_LEVEL_HEADINGS, *([name, *self._levels[name].cells()] for name in names)]
            columns = [column for column in zip(*rows, strict=True) if set(column[1:]) != {"-"}]
            widths = [max(map(len, column)) for column in columns]
            print()
            for name, *cells in zip(*columns, strict=True):
                print("  " + "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]))
        for machine in self._machines.values():
            _paragraph(f"Machine {machine.machine}, at the end: {machine.status}. {machine.reason}")
        print(flush=True)

    def _say_if_never_armed(self, names: list[str]) -> None:
        """Only where there is a trend to speak of."""
        unarmed = [name for name in names if not self._levels[name].was_armed]
        if (count := min((self._levels[name].summaries for name in unarmed), default=0)) >= _SHORTEST_TREND:
            where = "" if unarmed == names else f" on {', '.join(unarmed)}"
            _paragraph(
                f"The alarm never armed{where}, so no fault could raise it. It first learns from "
                f"{self._reference_points} good summaries, and there were {count} in all. Say how many of the first "
                f"are healthy, as in --set degradation.reference_points={max(3, count // 4)}."
            )

    def _state(self, state: State) -> None:
        levels = self._levels[state.channel]
        if state.status == "stopped" and not (levels.state and levels.state.status == "stopped"):
            self._event(state.channel, state.since_sample, None, "stopped", "The machine stands still.")
        elif state.reason and state.status != "bad" and not state.hum and state.reason not in levels.remarks:
            levels.remarks.add(state.reason)
            self._event(state.channel, state.since_sample, None, "note", state.reason)
        levels.follow(state)

    def _event(self, channel: str, start: int, length: int | None, kind: str, reason: str) -> None:
        lasts = "" if length is None else _duration(length / self._rate_hz) if self._rate_hz else f"{length} rows"
        cells = [channel, self._locate(start), lasts, kind]
        if not self._widths:
            headings = ["channel", "at", "for", "what"]
            self._widths = [
                max(map(len, [headings[0], *(self._channels or [channel.ljust(16)])])),
                len(cells[1]) + 2,
                8,
                12,
            ]
            self._row(headings, "why")
        self._row(cells, reason)

    def _row(self, cells: Sequence[str], reason: str) -> None:
        aligned = (f"{cell:{side}{width}}" for cell, side, width in zip(cells, "<>><", self._widths, strict=True))
        start = "  " + "  ".join(aligned) + "  "
        print(start + f"\n{' ' * len(start)}".join(textwrap.wrap(reason, _room(len(start), len(reason)))))


def _paragraph(text: str) -> None:
    print("\n" + textwrap.indent(textwrap.fill(text, _room(2, len(text))), "  "))


def _room(used: int, unbroken: int) -> int:
    """The width for a text. Only a terminal gets it broken into lines."""
    return max(shutil.get_terminal_size().columns - used if sys.stdout.isatty() else unbroken, 30)


def _duration(seconds: float) -> str:
    return (
        f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.2f} s" if seconds < 100 else f"{seconds:.0f} s"
    )
