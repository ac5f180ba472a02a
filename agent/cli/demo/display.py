"""Published messages as lines for a person, with bars that let the eye compare the two RMS values."""

import json
import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import Any

USUAL_BAR, LONGEST_BAR = 3, 8
MACHINE_TOPIC_WIDTH = 17
ALIKE, MOST_LEFT_OUT = 0.15, 4  # summaries within this share of the last one shown, and so many in a row


class Display:
    """With a `followed` channel it is brief: only that one's summaries are shown, and few while they stay alike.

    A machine's verdict is shown in place of its channels' alarms.
    """

    def __init__(self, rate_hz: float, channels: Sequence[str], followed: str | None) -> None:
        self._rate_hz, self._followed = rate_hz, followed
        self._topic_width = max(max(map(len, channels)) + len("/degradation"), MACHINE_TOPIC_WIDTH)
        self._block = "█" if sys.stdout.encoding.lower() == "utf-8" else "#"
        self._usual: dict[str, float] = {}  # by channel, the first cleaned RMS
        self._ranges: dict[str, dict[str, tuple[float, float]]] = {channel: {} for channel in channels}
        self._events = dict.fromkeys(channels, 0)
        self._verdict: dict[str, Any] = {}
        self._announced: set[str] = set()  # the open events, whose reason was given
        self._last_shown: list[float] = []
        self._left_out = 0

    def show(self, topic: str, payload: bytes) -> None:
        message = json.loads(payload)
        match message.get("type"), message.get("state"):
            case "summary", _:
                edges, text = ["start_sample", "end_sample"], self._summary(message)
                if not self._is_wanted(message):
                    return
            case "anomaly", "closed":
                edges, text = ["start_sample", "end_sample"], self._anomaly(message)
            case "anomaly", "open":
                self._announced.add(message["event"])
                edges, text = ["start_sample"], f"{_kind(message)} has begun. {message['reason']}"
            case "hum", "open":
                edges, text = ["start_sample"], f"HUM has begun. {message['reason']}"
            case "hum", "closed":
                edges, text = ["start_sample", "end_sample"], "HUM has ended."
            case "change", _:
                edges, text = ["start_sample"], message["reason"]
            case "degradation", _ if not self._verdict:
                edges, text = ["raised_sample"], message["reason"]
            case "machine", _ if self._is_news(message):
                edges, text = ["since_sample"], f"{_headline(message)} {message['reason']}"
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
        if self._verdict:
            print(f"{self._verdict['machine']}: {_headline(self._verdict)}")

    def _is_wanted(self, summary: dict[str, Any]) -> bool:
        if summary["channel"] != self._followed:
            return not self._followed
        levels = [summary["quality"], summary["raw"]["rms"] or 0, summary["clean"]["velocity_rms_mm_s"] or 0]
        alike = all(abs(now - before) <= ALIKE * before for now, before in zip(levels, self._last_shown, strict=False))
        if alike and any(self._events.values()) and self._left_out < MOST_LEFT_OUT:
            self._left_out += 1
            return False
        self._last_shown, self._left_out = levels, 0
        return True

    def _is_news(self, verdict: dict[str, Any]) -> bool:
        before, self._verdict = self._verdict, verdict
        return any(before.get(key) != verdict[key] for key in ("status", "cause", "bad_channels"))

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
        if (mm_s := message["clean"]["velocity_rms_mm_s"]) is not None:
            columns.insert(0, f"{mm_s:4.1f} mm/s ")
        return f"kept {message['quality']:4.0%}  {' '.join(columns)}".rstrip()

    def _anomaly(self, message: dict[str, Any]) -> str:
        self._events[message["channel"]] += 1
        seconds = (message["end_sample"] - message["start_sample"]) / self._rate_hz
        length = f"{seconds:.2f} s" if seconds >= 0.1 else f"{seconds * 1000:.3g} ms"
        reason = "" if message["event"] in self._announced else message["reason"]
        self._announced.discard(message["event"])
        return f"{_kind(message)}, {length} cut. {reason}"


def _kind(anomaly: dict[str, Any]) -> str:
    return "BAD DATA" if anomaly["kind"] == "other" else str(anomaly["kind"]).upper()


def _headline(verdict: dict[str, Any]) -> str:
    details = {"cause": verdict["cause"], "zone": verdict["zone"], "worst at": verdict["worst_channel"]}
    return ", ".join([verdict["status"].upper(), *(f"{key} {value}" for key, value in details.items() if value)]) + "."
