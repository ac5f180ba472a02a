"""Published messages as lines for a person, with bars that let the eye compare the two RMS values."""

import json
import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import Any

USUAL_BAR, LONGEST_BAR = 4, 12


class Display:
    def __init__(self, rate_hz: float, channels: Sequence[str]) -> None:
        self._rate_hz = rate_hz
        self._topic_width = max(map(len, channels)) + len("/anomaly")
        self._block = "█" if sys.stdout.encoding.lower() == "utf-8" else "#"
        self._usual: dict[str, float] = {}  # by channel, the first cleaned RMS
        self._ranges: dict[str, dict[str, tuple[float, float]]] = {channel: {} for channel in channels}
        self._events = dict.fromkeys(channels, 0)

    def show(self, topic: str, payload: bytes) -> None:
        message = json.loads(payload)
        match message.get("type"):
            case "summary":
                edges, text = ["start_sample", "end_sample"], self._summary(message)
            case "anomaly" if message["state"] == "closed":
                edges, text = ["start_sample", "end_sample"], self._anomaly(message)
            case "anomaly":
                edges, text = ["start_sample"], f"{message['kind'].upper()} has begun."
            case "change":
                edges, text = ["start_sample"], message["reason"]
            case "degradation":
                edges, text = ["raised_sample"], message["reason"]
            case _:
                return
        when = "-".join(dict.fromkeys(f"{message[edge] / self._rate_hz:.1f}" for edge in edges))
        lead = f"{when:>9} s  {'/'.join(topic.split('/')[-2:]):<{self._topic_width}}  "
        if message["type"] != "summary":
            width = max(40, shutil.get_terminal_size((100, 24)).columns - len(lead))
            text = ("\n" + " " * len(lead)).join(textwrap.wrap(text, width))
        print(lead + text, flush=True)

    def conclude(self) -> None:
        print()
        for channel, ranges in self._ranges.items():
            spans = [f"{side} RMS from {low:#.3g} to {high:#.3g}" for side, (low, high) in ranges.items()]
            print(f"{channel}: " + "; ".join([f"stretches of bad data cut: {self._events[channel]}", *spans]))

    def _summary(self, message: dict[str, Any]) -> str:
        channel, unit, columns = message["channel"], message["unit"] or "", []
        for side in ("clean", "raw"):
            rms, bar, figure = message[side]["rms"], "", "none"
            if rms is not None:
                low, high = self._ranges[channel].get(side, (rms, rms))
                self._ranges[channel][side] = min(low, rms), max(high, rms)
                figure = f"{rms:.3f} {unit}" if 0.01 <= rms < 10 else f"{rms:.3g} {unit}"
            if rms:
                bar = self._block * min(LONGEST_BAR, round(USUAL_BAR * rms / self._usual.setdefault(channel, rms)))
            columns.append(f"{side} RMS {figure:<{len(unit) + 6}} {bar:<{LONGEST_BAR}}")
        return f"kept {message['quality']:4.0%}  {' '.join(columns)}".rstrip()

    def _anomaly(self, message: dict[str, Any]) -> str:
        self._events[message["channel"]] += 1
        seconds = (message["end_sample"] - message["start_sample"]) / self._rate_hz
        length = f"{seconds:.2f} s" if seconds >= 0.1 else f"{seconds * 1000:.3g} ms"
        return f"{message['kind'].upper()}, {length} cut. {message['reason']}"
