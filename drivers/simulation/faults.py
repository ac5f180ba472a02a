"""Short faults, written into good samples. Sizes are drawn relative to the signal's own spread and peak.

>>> truth = inject("dropout", samples, 12_000, start=60_000, rng=np.random.default_rng(1))
>>> truth.start, truth.kinds
(60000, frozenset({'dropout'}))
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from drivers.simulation.waves import Baseline, Wave, sign


@dataclass(frozen=True)
class Injection:
    """The truth about one fault: where it can be seen, and the event kinds that name it rightly."""

    fault: str
    start: int
    end: int
    kinds: frozenset[str]


@dataclass(frozen=True)
class ShortFault:
    # Spoils a stretch in place. Returns the part of it that counts as bad, or None for all of it.
    spoil: Callable[[Wave, Baseline, Generator], slice | None]
    kinds: frozenset[str]
    seconds: tuple[float, float] | None  # shortest and longest; None for an impulse, which sets its own length


def _gap(part: Wave, signal: Baseline, rng: Generator) -> None:
    part.fill(np.nan)


def _flatline(part: Wave, signal: Baseline, rng: Generator) -> None:
    """A converter that repeats its last value, or reads zero."""
    part.fill(rng.choice([part[0], 0]))


def _dropout(part: Wave, signal: Baseline, rng: Generator) -> None:
    """A loose cable: only the amplifier's hiss is left."""
    part[:] = rng.normal(signal.mean, rng.uniform(0.02, 0.25) * signal.sigma, len(part))


def _noise(part: Wave, signal: Baseline, rng: Generator) -> None:
    """Hiss as loud as the machine was, so that no level gives it away."""
    part[:] = rng.normal(signal.mean, signal.sigma, len(part))


def _offset(part: Wave, signal: Baseline, rng: Generator) -> None:
    part += sign(rng) * rng.uniform(2, 8) * signal.sigma


def _drift(part: Wave, signal: Baseline, rng: Generator) -> slice:
    """A bias that jumps and settles, or swells and fades. It counts while it is above half a sigma."""
    elapsed = np.arange(len(part)) / len(part)
    settles = rng.random() < 0.5
    sigmas = rng.uniform(3, 12) * (np.exp(-5 * elapsed) if settles else np.sin(np.pi * elapsed))
    part += sign(rng) * signal.sigma * sigmas
    visible = sigmas > 0.5
    return slice(int(visible.argmax()), len(part) - int(visible[::-1].argmax()))


def _interference(part: Wave, signal: Baseline, rng: Generator) -> None:
    """A burst of noise, a drive's switching, or mains hum where the rate can carry it."""
    steps, mains = np.arange(len(part)), rng.choice([50, 60]) / signal.rate_hz
    match rng.integers(3 if mains < 0.45 else 2):
        case 0:
            added = rng.standard_normal(len(part))
        case 1:
            added = np.where(steps * rng.uniform(0.02, 0.2) % 1 < 0.5, 1.0, -1.0)
        case _:
            odd = np.array([1, 3, 5])
            added = np.sin(2 * np.pi * mains * np.outer(steps, odd)) @ (1 / odd)
    part += added * (rng.uniform(1.5, 4) * signal.sigma / np.sqrt(np.mean(added**2)))


def _clipping(part: Wave, signal: Baseline, rng: Generator) -> None:
    """An overload that puts 5 to 30 % of the samples on rails a little above the usual peak."""
    swing = part - signal.mean
    overloads_from = np.quantile(np.abs(swing), 1 - rng.uniform(0.05, 0.3)) or signal.sigma
    part[:] = signal.mean + 1.2 * signal.peak * np.clip(swing / overloads_from, -1, 1)


def _shock(part: Wave, signal: Baseline, rng: Generator) -> slice:
    """One knock. It counts until it has rung down to one sigma."""
    height = rng.uniform(3, 8) * signal.peak
    decay_samples = max(rng.uniform(0.001, 0.01) * signal.rate_hz, 1.0)
    length = min(int(decay_samples * math.log(height / signal.sigma)), len(part))
    pole = complex(-1 / decay_samples, 2 * np.pi * rng.uniform(0.03, 0.25))
    part[:length] += height * np.exp(pole * np.arange(length)).real
    return slice(0, length)


def _spike(part: Wave, signal: Baseline, rng: Generator) -> slice:
    wild = slice(0, int(rng.choice([1, 5])))
    part[wild] = signal.mean + sign(rng) * rng.uniform(2.5, 6) * signal.peak
    return wild


# In the order in which the simulator shows them: those that move the raw RMS most come first.
FAULTS = {
    "interference": ShortFault(_interference, frozenset({"interference"}), (0.1, 1.5)),
    "shock": ShortFault(_shock, frozenset({"shock"}), None),
    "offset": ShortFault(_offset, frozenset({"drift"}), (0.1, 1.5)),
    "dropout": ShortFault(_dropout, frozenset({"dropout"}), (0.05, 1.5)),
    "clipping": ShortFault(_clipping, frozenset({"clipping"}), (0.1, 1.0)),
    "flatline": ShortFault(_flatline, frozenset({"flatline"}), (0.02, 1.5)),
    "drift": ShortFault(_drift, frozenset({"drift"}), (0.3, 1.5)),
    "spike": ShortFault(_spike, frozenset({"spike"}), None),
    "gap": ShortFault(_gap, frozenset({"gap"}), (0.002, 1.0)),
    "noise": ShortFault(_noise, frozenset({"dropout", "interference", "other"}), (0.1, 1.5)),
}
IMPULSES = frozenset(name for name, fault in FAULTS.items() if fault.seconds is None)


def inject(
    fault: str,
    samples: Wave,
    rate_hz: float,
    start: int,
    rng: Generator,
    *,
    seconds: float | None = None,
    longest_s: float = math.inf,
) -> Injection:
    """Write one fault into `samples` from `start` on, in place.

    Unless it is an impulse, it lasts `seconds`, or else a time drawn log-uniformly from its range, capped at
    `longest_s`. Sizes are relative to all of `samples`, so a second fault is best put into a slice without the first.
    """
    if not 0 <= start <= len(samples) - 2:
        raise ValueError(f"no room for a fault at sample {start} of {len(samples)}")
    chosen, end = FAULTS[fault], len(samples)
    if chosen.seconds:
        drawn = math.exp(rng.uniform(*np.log(np.minimum(chosen.seconds, longest_s))))
        end = min(end, start + max(2, round((seconds or drawn) * rate_hz)))
    bad = chosen.spoil(samples[start:end], Baseline.of(samples, rate_hz), rng) or slice(None)
    first, last, _ = bad.indices(end - start)
    return Injection(fault, start + first, start + last, chosen.kinds)
