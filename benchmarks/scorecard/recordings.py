"""What the scorecard is run on: a folder of public recordings, or the simulator's stand-ins for them."""

import json
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import signal
from scipy.io import wavfile

from drivers.simulation.machine import Machine


@dataclass(frozen=True)
class Take:
    name: str
    rate: int
    samples: np.ndarray
    bad: tuple = ()  # spans
    label: dict | None = None


@dataclass(frozen=True)
class Life:
    name: str
    rate: int
    snapshots: np.ndarray
    timely: tuple  # the first and the last snapshot at which an alarm is right


@dataclass(frozen=True)
class Recordings:
    steady: list
    changing: list
    natural: list
    lives: list
    field: list
    saturated: list
    cheap: list


@cache
def recordings(data):
    if data is None:
        return Recordings(list(_steady()), list(_changing()), [], [_life(seed) for seed in range(3)], [], [], [])
    folders = ("steady", "changing", "natural", "field", "saturated", "cheap")
    takes = {folder: [_read(path) for path in _files(data / folder, "*.wav")] for folder in folders}
    return Recordings(**takes, lives=[_read_life(path) for path in _files(data / "life", "*.npz")])


def lengthened(take, seconds, rng):
    """Pieces of two seconds from anywhere in a recording, faded into each other, with a little fresh noise."""
    swing, piece, fade = take.samples - take.samples.mean(), 2 * take.rate, take.rate // 10
    taper = np.sqrt(signal.windows.tukey(piece + fade, 2 * fade / (piece + fade)))
    samples = rng.normal(0, 0.005 * swing.std(), (seconds + 5) * take.rate)
    for start in range(0, (seconds + 1) * take.rate, piece):
        samples[start : start + len(taper)] += taper * swing[rng.integers(len(swing) - len(taper)) :][: len(taper)]
    return take.samples.mean() + samples[fade:][: seconds * take.rate]


def lookalike(take, seconds, rng):
    """Fresh Gaussian noise with a recording's spectrum, mean and level, which swells by 20 % every five minutes."""
    taps = 256
    response = np.roll(np.fft.irfft(np.sqrt(signal.welch(take.samples, nperseg=taps)[1])), taps // 2)
    noise = signal.oaconvolve(rng.standard_normal(seconds * take.rate), response * np.hanning(taps), "same")
    noise *= (1 + 0.2 * np.sin(np.linspace(0, 2 * np.pi * seconds / 300, len(noise)))) / noise.std()
    return Take(take.name, take.rate, take.samples.mean() + take.samples.std() * noise)


def _files(folder, pattern):
    paths = sorted(folder.glob(pattern))
    if not paths:
        raise SystemExit(f"{folder} holds no {pattern} files")
    return paths


def _read(path):
    rate, samples = wavfile.read(path)
    labels = path.with_name("labels.json")
    label = json.loads(labels.read_text())[path.stem] if labels.exists() else {}
    label = label if isinstance(label, dict) else {"bad": label}
    return Take(path.stem, rate, samples.astype(float), label.get("bad", ()), label)


def _read_life(path):
    with np.load(path) as file:
        return Life(path.stem, int(file["rate"]), (file["milli_g"] / 1000).astype(np.float32), tuple(file["onset"]))


def _steady():
    """Healthy and damaged bearings at three speeds. The slowest sensor is a 10-bit MEMS one that feels gravity."""
    rng = np.random.default_rng(0)
    for rate, seconds in ((3200, 10), (12_000, 10), (25_600, 10), (48_000, 5)):
        for shaft_hz, defect_g in ((12, 0), (24.7, 0), (49, 0), (12, 0.8), (24.7, 0.3), (49, 0.6)):
            samples = Machine(rate, rng.integers(1 << 30), shaft_hz=shaft_hz, defect_g=defect_g).take(seconds * rate)
            # Each on a mount of its own, so that no two share a spectrum.
            samples = samples + 2 * signal.lfilter(*signal.iirpeak(rng.uniform(0.05, 0.8), rng.uniform(3, 10)), samples)
            if rate == 3200:
                samples = np.round((samples + 1) * 256) / 256
            yield Take(f"{rate}Hz-shaft{shaft_hz}-defect{defect_g}", rate, samples)


# Corners of (seconds, value) lines.
DUTIES = {
    "run-up": {"speed": [(5, 0), (11, 1)]},
    "coast-down": {"speed": [(8, 1), (15, 0)]},
    "stop-and-start": {"speed": [(4, 1), (8, 0), (13, 0), (15, 1)]},
    "speed-ramp": {"speed": [(5, 0.6), (15, 1.2)]},
    "load-step": {"load": [(9, 1), (9.05, 2)]},
    "load-shed": {"load": [(9, 1), (9.05, 0.5)]},
    "two-cuts": {"load": [(4, 1), (4.3, 3), (9, 3), (9.3, 1), (13, 1), (13.3, 3), (18, 3), (18.3, 1)]},
    "defect-comes-and-goes": {"defect": [(5, 0), (5.5, 1), (7, 1), (7.5, 0), (12, 0), (12.1, 1), (16, 1), (17, 0)]},
}


def _changing():
    for rate in (3200, 12_000, 25_600):
        for seed, (name, duty) in enumerate(DUTIES.items()):
            yield Take(f"{rate}Hz-{name}", rate, _on_duty(rate, seed, **duty))


def _on_duty(rate, seed, speed=((0, 1),), load=((0, 1),), defect=((0, 0),)):
    """Twenty seconds in which the level follows speed and load, and the pitch of a gear's whine follows speed."""
    time = np.arange(20 * rate) / rate
    speed, load, defect = (np.interp(time, *np.transpose(corners)) for corners in (speed, load, defect))
    healthy, damaged = (Machine(rate, seed, defect_g=height).take(len(time)) for height in (0, 0.6))
    whine = 0.05 * np.sin(2 * np.pi * 0.08 * np.cumsum(speed))
    hiss = np.random.default_rng(seed).normal(0, 0.002, len(time))
    return speed * load * (healthy + defect * (damaged - healthy) + whine) + hiss


def _life(seed, count=400, rate=25_600):
    """A pit opens and grows. An alarm is timely from then until the RMS has risen by half."""
    rng, onset = np.random.default_rng(seed), int(count * (0.5 + 0.1 * seed))
    heights = np.maximum(np.arange(count) - onset, 0) * 0.01
    snapshots = [Machine(rate, rng.integers(1 << 30), defect_g=height).take(rate // 10) for height in heights]
    rms = np.std(snapshots, axis=1)
    return Life(f"simulated-{seed}", rate, np.array(snapshots), (onset, int(np.argmax(rms > 1.5 * rms[:onset].mean()))))
