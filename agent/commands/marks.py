"""What operators have said of an alarm: that they have seen it, or set it aside. No I/O and no clock."""

import msgspec
from msgspec.structs import replace

from agent.messages.condition import Degradation, Limit
from agent.messages.machine import MachineState


class Acknowledgement(msgspec.Struct, frozen=True):
    """The alarm that was seen. Its levels follow the machine down, so that a rise after a calm is news again."""

    stage: int
    stage_now: int
    zone: str  # empty where there is none, which sorts below A
    cause: str | None

    @classmethod
    def of(cls, verdict: MachineState) -> "Acknowledgement":
        return cls(verdict.stage, verdict.stage_now, verdict.zone or "", verdict.cause)

    def after(self, news: MachineState | Degradation | Limit) -> "Acknowledgement | None":
        """None once the alarm is over, has got worse or has come again.

        One fault reaches a machine's sensors one after the other, so an event that says nothing new changes nothing.
        """
        if isinstance(news, Limit):
            known = news.state == "closed" or (news.zone is not None and news.zone <= self.zone)
            return self if known else None
        if self.cause and news.cause not in (None, "noise", self.cause):  # a far sensor hears any fault as noise
            return None
        if isinstance(news, Degradation):
            return self if news.stage <= self.stage_now else None
        if news.status == "unknown":  # a dead sensor does not say that the alarm is over
            return self
        if news.status != "alarm" or news.stage > self.stage:
            return None
        zone = min(self.zone, news.zone or self.zone)
        return Acknowledgement(news.stage, min(self.stage_now, news.stage_now), zone, self.cause or news.cause)


class Shelving(msgspec.Struct, frozen=True):
    until: float  # epoch seconds
    hours: float

    def at(self, now: float) -> "Shelving | None":
        """None once it is over. A clock that is set back, as after a power cut, cannot make it last for years."""
        if now >= self.until:
            return None
        return replace(self, until=min(self.until, now + self.hours * 3600))
