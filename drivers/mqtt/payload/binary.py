"""Binary numbers of any width and byte order."""

from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

# fmt: off
NumberFormat = Literal[
    "i8", "u8", "i8le", "i8be", "u8le", "u8be",
    "i16le", "i16be", "u16le", "u16be", "f16le", "f16be",
    "i24le", "i24be", "u24le", "u24be",
    "i32le", "i32be", "u32le", "u32be", "f32le", "f32be",
    "i64le", "i64be", "u64le", "u64be", "f64le", "f64be",
]
# fmt: on
Bytes = NDArray[np.uint8]


class NumberType(NamedTuple):
    kind: str  # i, u or f
    size: int  # bytes
    big_endian: bool

    @classmethod
    def named(cls, name: str) -> "NumberType":
        return cls(name[0], int(name[1:].rstrip("leb")) // 8, name.endswith("be"))

    def read(self, data: Bytes) -> NDArray[Any]:
        """The numbers whose bytes lie along the last axis, which is `size` long. No copy, but for 24 bits."""
        order = ">" if self.big_endian else "<"
        if self.size != 3:
            return data.view(f"{order}{self.kind}{self.size}")[..., 0]
        wide = np.zeros((*data.shape[:-1], 4), np.uint8)
        wide[..., 1:] = data[..., ::-1] if self.big_endian else data
        numbers = wide.view(f"<{self.kind}4")[..., 0]
        numbers >>= 8
        return numbers


def take_bits(numbers: NDArray[Any], shift: int, bits: int | None) -> NDArray[Any]:
    """Drop the lowest `shift` bits, and keep the next `bits`. In a signed type, the highest one kept is the sign."""
    unused = 8 * numbers.itemsize - shift - bits if bits else 0
    kept = numbers << unused
    kept >>= unused + shift
    return kept
