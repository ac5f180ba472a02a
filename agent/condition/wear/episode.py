"""Which events an alarm has sent since the levels were last normal, and what it says now."""

from collections import deque
from collections.abc import Sequence
from typing import Annotated

import msgspec

CAUSE_ROW, UNCLEAR_ROW = 3, 5  # summaries that must show a further cause, and that must fail to show the named one


class Record(msgspec.Struct):
    """What outlasts a restart. The last three fields stand until the alarm is cleared."""

    stage: Annotated[int, msgspec.Meta(ge=0, le=3)] = 0  # the highest that was sent in this episode
    causes: list[str] = msgspec.field(default_factory=list)  # those that were sent in it
    indicator: str = ""
    cause: str | None = None
    reason: str = ""


class Episode:
    """Each stage is sent once, and each further cause once. A new episode begins when all is back to normal."""

    def __init__(self, record: Record | None = None) -> None:
        self.record = record or Record()
        self._shown: deque[Sequence[str]] = deque(maxlen=UNCLEAR_ROW)

    def end(self) -> None:
        self.record.stage, self.record.causes = 0, []
        self._shown.clear()

    def follow(self, stage: int, causes: Sequence[str]) -> list[tuple[int, str | None]]:
        """Take in a summary in alarm, with its causes, the surest first. Returns each event's stage and cause."""
        record = self.record
        self._shown.append(causes)
        row = list(self._shown)[-CAUSE_ROW:]
        steady = [cause for cause in causes if len(row) == CAUSE_ROW and all(cause in shown for shown in row)]
        events: list[tuple[int, str | None]] = []
        if stage > record.stage:
            record.cause = causes[0] if causes else None
            events = [(each, record.cause) for each in range(record.stage + 1, stage + 1)]
        elif steady:
            record.cause = steady[0]
            events = [(stage, cause) for cause in steady if cause not in record.causes]
        elif len(self._shown) == UNCLEAR_ROW and not any(record.cause in shown for shown in self._shown):
            record.cause = None
        if events:
            record.stage = stage
            record.causes = sorted({*record.causes, *(cause for _, cause in events if cause)})
        return events
