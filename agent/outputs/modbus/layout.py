"""Where each tag lies inside a block of registers, and its codes. PLC programs rely on all of it: only add."""

from collections.abc import Mapping
from typing import NamedTuple

VERSION = 1
# Above every code, whether it is read with a sign or without. Two in a row are a float that is not a number.
UNKNOWN = 0x7FFF
OLDEST_AGE_S = UNKNOWN - 1
FIRST_FLOAT, FIRST_AGE = 10, 30  # a block has room for ten codes, ten floats and their twenty ages

HEARTBEAT, LAYOUT_VERSION = 0, 1  # the registers of the gateway's own block

STATUSES = {"good": 1, "learning": 2, "stopped": 3, "alarm": 4, "bad": 5}
ZONES = {"A": 1, "B": 2, "C": 3, "D": 4}
NO_CAUSE, OWN_ORDER, UNCLEAR_CAUSE = "none", "own order", "unclear"
CAUSES = {NO_CAUSE: 0, "outer_race": 1, "inner_race": 2, "ball": 3, "cage": 4, "unbalance": 5, "misalignment": 6}
CAUSES |= {"looseness": 7, "electrical": 8, "noise": 9, OWN_ORDER: 98, UNCLEAR_CAUSE: 99}


class Register(NamedTuple):
    offset: int
    tag: str
    codes: Mapping[str, int] | None = None  # without, it holds the number itself
    reassuring: tuple[int, ...] = ()  # codes that are shown only while they are fresh

    @property
    def is_float(self) -> bool:
        """It then takes two registers, the high word first."""
        return self.offset >= FIRST_FLOAT

    @property
    def age_offset(self) -> int:
        return FIRST_AGE + (FIRST_FLOAT + (self.offset - FIRST_FLOAT) // 2 if self.is_float else self.offset)


def _verdict(message_type: str, cause: str) -> tuple[Register, ...]:
    """What machines and channels have alike."""
    return (
        Register(0, f"{message_type}/status", STATUSES, (STATUSES["good"], STATUSES["stopped"])),
        Register(1, f"{message_type}/stage", reassuring=(0,)),
        Register(2, f"{message_type}/stage_now", reassuring=(0,)),
        Register(3, f"{message_type}/zone", ZONES, (ZONES["A"], ZONES["B"])),
        Register(4, f"{message_type}/{cause}", CAUSES, (CAUSES[NO_CAUSE],)),
        Register(5, f"{message_type}/acknowledged"),
        Register(6, f"{message_type}/shelved_until"),  # 1 while it is shelved
    )


VELOCITY = "summary/clean/velocity_rms_mm_s"
CHANNEL = (
    *_verdict("state", "defect"),
    Register(7, "state/armed", reassuring=(1,)),
    Register(10, VELOCITY),
    Register(12, "summary/clean/rms"),
    Register(14, "summary/clean/peak"),
    Register(16, "summary/clean/kurtosis"),
    Register(18, "summary/clean/envelope/rms"),
    Register(20, "summary/clean/orders/1x"),
    Register(22, "summary/clean/orders/2x"),
    Register(24, "summary/shaft_hz"),
)
MACHINE = (
    *_verdict("machine", "cause"),
    Register(7, "machine/bad_channels", reassuring=(0,)),  # how many
    Register(10, VELOCITY),  # the highest of its channels
)
