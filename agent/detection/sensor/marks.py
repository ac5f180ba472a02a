"""Physical evidence that a stretch of samples did not come through a working sensor.

The classifier gives odds, and it can be sure and wrong about a machine unlike any that it was trained on. So a cut that
lasts also needs a mark: something that is measured in the samples, and can be told to the technician. A mark alone cuts
nothing, as a machine can show one too. A fault that leaves none of these marks is kept.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from agent.detection.segments.excursions import SLOW_HZ
from agent.detection.sensor.measures import MOST_SAMPLES, Measures
from agent.detection.spans import banks_of, median

FADED = 0.7  # of its full strength, a mark still shows that a fault goes on
FILTERED = 0.02  # of the typical band's power is left next to half the rate, behind an anti-alias filter
OWN_DRIFT_G, OWN_DRIFT = 0.05, 20.0  # of a slow sensor at most: in g, or else in times the vibration's RMS
BENT = ("saturation", "overflow", "garbled", "electrical")  # the causes that can bend the values in any way


class Mark(NamedTuple):
    strength: float  # 1 or more where it shows
    causes: tuple[str, ...]
    words: str


def marks_in(
    samples: np.ndarray, now: Measures, usual: Measures | None, rate_hz: float, goes_on: bool = False
) -> dict[str, str]:
    """The causes for which the samples hold evidence, each with a sentence that states it."""
    last = samples[-MOST_SAMPLES:]
    swing = (last - last.mean()) / last.std()
    marks = [*_in_values(swing), *_in_steps(swing, usual is not None, rate_hz), *_in_levels(now, usual)]
    shown = [mark for mark in marks if mark.strength >= (FADED if goes_on else 1)]
    return {cause: mark.words for mark in reversed(shown) for cause in mark.causes}


def _in_values(swing: np.ndarray) -> Iterator[Mark]:
    ordered = np.sort(swing)
    lowest, low, middle, high, highest = _quantiles(ordered, 0.005, 0.1, 0.5, 0.9, 0.995)
    counts = np.diff(np.searchsorted(ordered, np.linspace(lowest, highest + 1e-9, 41)))
    # A sine spends a tenth of its time in each outer fortieth of its range. No smooth wave is much flatter.
    on_rail = max(counts[0], counts[-1]) / len(swing)
    yield Mark(on_rail / 0.12, BENT, f"{on_rail:.0%} of the samples lie on one limit.")
    times = _lopsidedness(ordered)
    yield Mark(times / 2.5, BENT, f"The signal swings {times:.0f} times as far to one side as to the other.")
    second, most = np.sort(np.append(1, np.diff(np.flatnonzero(np.diff(ordered, prepend=-np.inf, append=np.inf)))))[-2:]
    share = most / len(swing)
    yield Mark(min(share / 0.02, most / second / 4), BENT, f"{share:.0%} of the samples have one and the same value.")
    if not _is_tone(swing):
        # Noise reaches as far beyond its outer tenth as that lies from the middle.
        tail = min((highest - high) / (high - middle + 1e-9), (low - lowest) / (middle - low + 1e-9))
        by_chance = 3 / len(swing) ** 0.5
        yield Mark(
            (0.65 - by_chance) / (tail + 1e-9), BENT, "The peaks end at a sharp limit, though the signal is no tone."
        )
    counts = counts.reshape(-1, 2).sum(axis=1) + 2
    depth = float((banks_of(counts) / counts).max())
    yield Mark(depth / 15, (*BENT, "bias"), "The samples skip some values in the middle of their range.")


def _is_tone(swing: np.ndarray) -> bool:
    """A wave that keeps its height, or repeats itself, has peaks of one size without any limit."""
    spectrum = np.fft.rfft(swing)
    envelope = np.hypot(swing, np.fft.irfft(-1j * spectrum, len(swing)))
    faint, typical = _quantiles(np.sort(envelope), 0.1, 0.5)  # in noise, the first is 0.39 of the second
    echoes = np.fft.irfft(np.abs(spectrum) ** 2)[: len(swing) // 2] / len(swing)
    return bool(faint > 0.6 * typical or echoes[np.argmax(echoes < 0) :].max() > 0.9)


def _in_steps(swing: np.ndarray, has_usual: bool, rate_hz: float) -> Iterator[Mark]:
    steps = np.diff(swing)
    bends = np.sort(np.abs(np.diff(steps)))
    straight = np.searchsorted(bends, 0.02 * _quantiles(bends, 0.9)[0] + 1e-6) / len(bends)  # 0.03 in noise
    straight = max(straight, np.count_nonzero(steps == 0) / len(steps))  # values that come twice bend at each step
    causes = (*BENT, "chatter", *["repeating"] * has_usual)  # a coarse sensor has always repeated itself
    yield Mark(straight / 0.1, causes, f"The signal stands still or runs straight for {straight:.0%} of the time.")
    across = np.count_nonzero(np.abs(steps) > 0.75 * np.ptp(swing))
    yield Mark(across / (2 + len(steps) / 500), ("overflow", "garbled"), "Samples jump across the whole range.")
    if rate_hz > 2 * SLOW_HZ:  # to a slower sensor, an impact is a single tall sample too
        usual_step, jump = _quantiles(np.sort(np.abs(steps)), 0.7, 0.998)
        times = jump / max(usual_step, 1e-3)  # 3 in noise
        yield Mark(
            times / 4.5, (*BENT, "chatter", "bias"), f"Single samples jump {times:.0f} times as far as the others."
        )


def _in_levels(now: Measures, usual: Measures | None) -> Iterator[Mark]:
    bias = _zero_moved(now, usual) / float(now.levels[3])
    yield Mark(bias, ("bias",), f"The zero line is off by {bias:.1f} times the vibration's RMS.")
    if usual is None:
        return
    left = _left_of(usual, now)
    yield Mark(FADED / left, ("no_machine",), f"The strongest band has fallen to {left:.0%}.")
    if has_filter(usual):
        risen = float(np.exp(now.bands[-1] - median(now.bands) - usual.bands[-1] + median(usual.bands)))
        words = "The signal reaches up to half the rate, where the converter's filter lets no vibration through."
        yield Mark(risen / 5, (*BENT, "hiss"), words)


def is_lopsided(samples: np.ndarray) -> bool:
    """A machine that outgrows the range runs into both of its ends. A bias voltage that has moved cuts off only one."""
    return _lopsidedness(np.sort(samples[-MOST_SAMPLES:])) > 2


def _lopsidedness(ordered: np.ndarray) -> float:
    shorter, longer = np.sort(np.diff(_quantiles(ordered, 0.005, 0.5, 0.995))).tolist()
    return float(longer / (max(shorter, longer / 99) or 1))


def is_own_drift(now: Measures, usual: Measures | None, rate_hz: float, in_g: bool) -> bool:
    """Any sensor's zero moves by some mg with heat and tilt. A slow one hears so little that this looks large."""
    return rate_hz <= SLOW_HZ and _zero_moved(now, usual) < (OWN_DRIFT_G if in_g else OWN_DRIFT * float(now.levels[3]))


def is_only_masked(now: Measures, usual: Measures | None) -> bool:
    """Whether the machine's strongest band is still there, whatever noise has come on top."""
    return usual is None or _left_of(usual, now) > FADED


def _left_of(usual: Measures, now: Measures) -> float:
    return float(np.exp((now.bands - usual.bands)[usual.bands.argmax()] / 2))


def _zero_moved(now: Measures, usual: Measures | None) -> float:
    return float(np.sqrt(np.mean((now.slow - (usual or now).levels[0]) ** 2)))


def has_filter(usual: Measures) -> bool:
    """Only a converter with a sharp filter proves that hiss, or a tone next to half the rate, is no vibration."""
    return bool(usual.bands[-1] < median(usual.bands) + np.log(FILTERED))


def _quantiles(ordered: np.ndarray, *shares: float) -> list[float]:
    return [float(ordered[int(share * (len(ordered) - 1))]) for share in shares]
