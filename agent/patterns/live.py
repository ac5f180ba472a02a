"""Joins the channels' summaries and the config's `readings` into rows, to judge and to record."""

from collections import deque
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

from agent.config.root import Config
from agent.errors import UsageError
from agent.messages.condition import Summary
from agent.messages.conformity import Conformity
from agent.patterns.columns import Cell
from agent.patterns.history import RowRecorder
from agent.patterns.model import load_model
from agent.patterns.monitor import Monitor

# A channel's columns, by the suffix to its name.
FIELDS = {"": "rms"} | {f".{field}": field for field in ("rms", "peak", "crest", "kurtosis", "velocity_rms_mm_s")}
RECORDED = ("", ".kurtosis")  # the level and the shape; the others mostly repeat these
NOTICE_ROWS = 6
MAX_WAITING = 4  # summaries of one channel, before a row is made without the channels that are late
SAME_ROW = 0.95  # of an interval: summaries that end closer together belong to one row


def _channel_of(column: str) -> str:
    return next((column.removesuffix(suffix) for suffix in FIELDS if suffix and column.endswith(suffix)), column)


class LivePatterns:
    """Touches no file but the model until the first row. Call it from one thread at a time."""

    def __init__(self, config: Config, state_dir: Path) -> None:
        assert config.patterns
        self._interval_s = config.summary.interval_s
        model = load_model(config.patterns.model) if config.patterns.model else None
        named = (_channel_of(name) for name in (model.columns if model else ()) if name not in config.readings)
        # A fleet's channels are not known in advance, so only those that the model names take part.
        channels = list(dict.fromkeys([*config.channel_names, *filter(config.can_have, named)]))
        self._waiting: dict[str, deque[tuple[float, dict[str, Cell]]]] = {channel: deque() for channel in channels}
        columns = [channel + suffix for channel in channels for suffix in FIELDS]
        if twice := sorted(set(columns) & set(config.readings)):
            raise UsageError(f"readings: '{twice[0]}' is also the name of a channel's column; rename the reading")

        self._monitor = self._recorder = None
        if model:
            if unknown := [name for name in model.columns if name not in columns and name not in config.readings]:
                raise UsageError(
                    f"{config.patterns.model}: made for other columns: {', '.join(unknown)} "
                    "must be among this config's `readings` "
                    f"({', '.join(config.readings) or 'none'}) or channels ({', '.join(config.channel_names)})"
                )
            self._monitor = Monitor(model, config.gateway, NOTICE_ROWS)
        if config.sources and not channels:
            raise UsageError("patterns: rows need a channel with a fixed name; give one sensor a source of its own")
        if config.patterns.record:
            recorded = [channel + suffix for channel in channels for suffix in RECORDED]
            self._recorder = RowRecorder(state_dir / "history", [*config.readings, *recorded])

    def on_summary(self, summary: Summary, readings: Mapping[str, float | str]) -> list[Conformity]:
        if (queue := self._waiting.get(summary.channel)) is None:
            return []
        cells = {summary.channel + suffix: getattr(summary.clean, field) for suffix, field in FIELDS.items()}
        queue.append((datetime.fromisoformat(summary.time).timestamp(), {**readings, **cells}))
        messages = []
        while all(self._waiting.values()) or len(queue) > MAX_WAITING:
            messages += self._next_row()
        return messages

    def finish(self) -> list[Conformity]:
        messages = []
        while any(self._waiting.values()):
            messages += self._next_row()
        return messages + (self._monitor.finish() if self._monitor else [])

    def _next_row(self) -> list[Conformity]:
        time = min(queue[0][0] for queue in self._waiting.values() if queue)
        row: dict[str, Cell] = {}
        for queue in self._waiting.values():
            if queue and queue[0][0] - time < SAME_ROW * self._interval_s:
                row |= queue.popleft()[1]
        if self._recorder:
            self._recorder.write(row, time)
        return self._monitor.push(row, time) if self._monitor else []
