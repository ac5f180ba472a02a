"""Follows a sender's counter through losses, repeats, changes of order, wrap-arounds and reboots."""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace

from drivers.source import Block

MAX_GAP_S = 600  # a longer jump is a new numbering; a real outage that long shows as silence anyway
HOLD_S = 0.5  # a message out of turn waits this long, or for the next one, for those that it has overtaken
MOST_HELD, MOST_HELD_BYTES = 64, 4 << 20
_NEAR = 8  # messages: so short a jump needs no second message to confirm it
_UNTIMED_GAP_S = 60  # a confirmed jump may exceed the time that has passed by this much
_MOST_OVERTAKEN = 3
_REMEMBERED = 1024
_IN_FLIGHT = 32  # messages that a sender may repeat after it reconnects
# Size of a counter, and the most messages across its end that are more likely a wrap than a reboot.
_WRAPS = ((1 << 8, 8), (1 << 16, 256), (1 << 32, 256))


@dataclass
class _Held:
    number: int
    block: Block
    since: float
    overtaken: int = 0


class SequenceFollower:
    """The counter counts messages, or else samples. `note(cause, detail)` hears of each loss and each drop.

    One number alone never moves the count far: a second message must follow on from it. Times are monotonic seconds.
    """

    def __init__(self, note: Callable[[str, str], None], *, counts_samples: bool = False) -> None:
        self._note, self._counts_samples = note, counts_samples
        self._next: int | None = None
        self._frames = 1  # of the last message that had any
        self._held: list[_Held] = []  # in order of arrival
        self._missed = range(0)
        self._number_by_checksum: dict[int, int] = {}
        self._accepted_at = 0.0
        self._pause_s = math.inf  # between the last two messages
        self._behind_s = 0.0  # how much more time has passed than signal has come

    @property
    def holds_any(self) -> bool:
        return bool(self._held)

    def admit(self, number: int, block: Block, now: float) -> list[Block]:
        """The blocks to pass on now, with `lost` set."""
        if self._next is None:
            self._accepted_at = now
            return [self._accept(number, block, now)]
        if self._is_copy(number, block):
            self._note("repeated", f"ignored a second copy of message {number}")
            return []
        if block.snapshot:  # the next one may be hours away, so it cannot wait for it
            return [self._admit_snapshot(number, block, now)]
        if (ahead := self._ahead(number)) > 0:
            self._drop([held for held in self._held if held.number == number])
        self._held.append(_Held(number, block, now))
        if ahead:
            return self.release(now)
        if len(self._held) > 2 and self._after(self._held[-2]) == number:  # a reboot has caught up with the old count
            return self.release(now, all_due=True)
        return self._pass_on(self._held[-1], now)

    def release(self, now: float, *, all_due: bool = False) -> list[Block]:
        """The blocks that have waited long enough."""
        passed: list[Block] = []
        while self._held and (all_due or self._is_due(now)):
            if chosen := self._choose(now, restart_first=all_due):
                passed += self._pass_on(chosen, now)
            elif len(self._held) > 1:
                self._drop(self._held[:1])
            else:
                break
        return passed

    def _is_copy(self, number: int, block: Block) -> bool:
        assert self._next is not None
        replayed = number in (0, 1) and self._next > _IN_FLIGHT * self._stride  # a recording has the same samples too
        awaited = number == self._next or (bool(self._held) and number == self._after(self._held[-1]) < self._next)
        return not awaited and not replayed and self._number_by_checksum.get(_checksum(block)) == number

    def _is_due(self, now: float) -> bool:
        oldest = self._held[0]
        wait_s = max(HOLD_S, 1.5 * len(oldest.block.samples) / oldest.block.rate_hz)
        crowded = len(self._held) > MOST_HELD or sum(held.block.samples.nbytes for held in self._held) > MOST_HELD_BYTES
        return crowded or now - oldest.since > wait_s

    def _choose(self, now: float, *, restart_first: bool) -> _Held | None:
        """The message to go on from: the nearest that can follow a loss, else the first of a new numbering."""
        passed_s = self._behind_s + now - self._accepted_at
        confirmed = [held for at, held in enumerate(self._held) if self._is_followed(held, self._held[at + 1 :])]
        after_loss = [
            held
            for held in self._held
            if (ahead := self._ahead(held.number)) > 0
            and (ahead <= _NEAR * self._stride or self._lost_s(held) <= min(passed_s + HOLD_S, MAX_GAP_S))
        ]
        if after_loss and not (restart_first and confirmed):
            return min(after_loss, key=lambda held: self._ahead(held.number))
        last = self._held[-1]
        return next(iter(confirmed), last if 0 <= last.number <= 1 else None)

    def _is_followed(self, held: _Held, later: list[_Held]) -> bool:
        return any(held.number <= other.number <= self._after(held) + 2 * self._stride for other in later)

    def _pass_on(self, chosen: _Held, now: float) -> list[Block]:
        """Go on from this message, and through the held ones that follow on."""
        passed, ahead = [], self._ahead(chosen.number)
        longest_s = min(self._behind_s + now - self._accepted_at + _UNTIMED_GAP_S, MAX_GAP_S)
        if ahead < 0 or (ahead > _NEAR * self._stride and self._lost_s(chosen) > longest_s):
            self._restart(chosen.number)
        elif ahead:
            chosen.block = self._after_loss(chosen.number, chosen.block)
        following: _Held | None = chosen
        while following:
            at = next(index for index, held in enumerate(self._held) if held is following)
            earlier, self._held = self._held[:at], self._held[:at] + self._held[at + 1 :]
            passed.append(self._accept(following.number, following.block, now))
            for held in earlier:
                held.overtaken += 1
            self._drop([held for held in earlier if self._ahead(held.number) < 0 or held.overtaken > _MOST_OVERTAKEN])
            following = next((held for held in self._held if not self._ahead(held.number)), None)
        return passed

    def _admit_snapshot(self, number: int, block: Block, now: float) -> Block:
        ahead = self._ahead(number)
        could_miss = _NEAR + 2 * (now - self._accepted_at) / max(self._pause_s, 1e-3)
        if number in self._missed and number > 1:
            return block
        if ahead < 0 or ahead > could_miss * self._stride or self._lost(ahead, block) > MAX_GAP_S * block.rate_hz:
            self._restart(number)
        elif ahead:
            block = self._after_loss(number, block)
        return self._accept(number, block, now)

    def _after_loss(self, number: int, block: Block) -> Block:
        ahead = self._ahead(number)
        things = "sample(s)" if self._counts_samples else "message(s)"
        hint = "; if it counts samples, map it as `first`" if ahead + 1 == self._frames > _NEAR else ""
        self._note("skipped", f"{ahead} {things} before {number} never arrived{hint}")
        self._missed = range(number - ahead, number)
        return replace(block, lost=self._lost(ahead, block))

    def _restart(self, number: int) -> None:
        self._note("restarted", f"the count went to {number} in place of {self._next}: the sender has restarted")
        self._missed, self._behind_s = range(0), 0.0

    def _accept(self, number: int, block: Block, now: float) -> Block:
        self._next, self._frames = self._after(_Held(number, block, now)), len(block.samples) or self._frames
        self._pause_s, self._accepted_at = now - self._accepted_at or math.inf, now
        passed_s = self._pause_s if self._pause_s < math.inf else 0.0
        self._behind_s = max(0.0, self._behind_s + passed_s - (block.lost + len(block.samples)) / block.rate_hz)
        self._number_by_checksum[_checksum(block)] = number
        if len(self._number_by_checksum) > _REMEMBERED:
            del self._number_by_checksum[next(iter(self._number_by_checksum))]
        return block

    def _drop(self, unwanted: list[_Held]) -> None:
        for held in unwanted:
            cause = "late" if held.number in self._missed else "repeated"
            self._note(cause, f"ignored message {held.number}, which was out of sequence")
            self._held = [other for other in self._held if other is not held]

    @property
    def _stride(self) -> int:
        """By how much a message moves the count."""
        return self._frames if self._counts_samples else 1

    def _after(self, held: _Held) -> int:
        return held.number + (len(held.block.samples) if self._counts_samples else 1)

    def _ahead(self, number: int) -> int:
        """How far past the awaited number, across the counter's end where that is likely."""
        assert self._next is not None
        for size, messages in _WRAPS:
            wrapped = number - self._next + size
            if -size // 2 <= number < self._next < size + self._stride and 0 <= wrapped < min(
                messages * self._stride, size // 8
            ):
                return wrapped
        return number - self._next

    def _lost(self, ahead: int, block: Block) -> int:
        return ahead if self._counts_samples else ahead * max(self._frames, len(block.samples))

    def _lost_s(self, held: _Held) -> float:
        return self._lost(self._ahead(held.number), held.block) / held.block.rate_hz


def _checksum(block: Block) -> int:
    return zlib.crc32(block.samples.data) if len(block.samples) else 0
