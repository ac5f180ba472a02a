"""What the detector reports."""

from typing import Literal

from agent.messages.base import Message, Numbered
from agent.messages.condition import Defect, Zone

Kind = Literal["gap", "flatline", "clipping", "dropout", "drift", "shock", "spike", "interference", "other"]
Status = Literal["learning", "good", "bad", "stopped"]


class Anomaly(Numbered, tag="anomaly", kw_only=True):
    """Bad data, cut from the summaries. While it is open, its end is as far as it is known to reach."""

    state: Literal["open", "closed"]
    event: str = ""
    kind: Kind
    start_sample: int
    end_sample: int
    start: str = ""
    end: str = ""
    scores: dict[str, float]
    reason: str

    @property
    def sample(self) -> int:
        return self.end_sample if self.state == "closed" else self.start_sample


class Hum(Numbered, tag="hum", kw_only=True):
    """Hum that is subtracted, so that the samples are kept. A summary's `raw` still holds it."""

    state: Literal["open", "closed"]
    event: str = ""
    start_sample: int
    end_sample: int  # while it is open, as far as it is known to reach
    start: str = ""
    end: str = ""
    hz: float  # of the grid, or of a drive's lowest line
    rms: float  # in the channel's unit
    reason: str

    @property
    def sample(self) -> int:
        return self.end_sample if self.state == "closed" else self.start_sample


class Change(Numbered, tag="change", kw_only=True):
    """The machine runs differently now, and the data is kept."""

    start_sample: int
    reason: str

    @property
    def sample(self) -> int:
        return self.start_sample


class State(Message, tag="state", kw_only=True):
    """How a channel is now. Retained."""

    status: Status
    kind: Kind | None = None
    since_sample: int
    stage: int = 0  # the highest since the last reset
    armed: bool = False  # the degradation alarm has a healthy reference
    stage_now: int = 0  # of the recent summaries, as are the zone and the defect
    zone: Zone | None = None
    defect: Defect | None = None
    reason: str = ""  # why the status is as it is; empty where there is nothing to say
    hum: bool = False  # hum is being subtracted
    acknowledged: bool = False  # an operator has seen the alarm of this channel, or of its machine
    shelved_until: str | None = None

    @property
    def sample(self) -> int:
        return self.since_sample

    @property
    def condition(self) -> tuple[int, bool, int, Zone | None, Defect | None]:
        """What it says of the machine, and not of the data."""
        return self.stage, self.armed, self.stage_now, self.zone, self.defect
