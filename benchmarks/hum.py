"""Taking out mains hum: the canceller beside a notch filter and MNE's `spectrum_fit`.

The other two are told the grid's nominal frequency and its harmonics, and are given the whole recording at once.
Of the windows from 2 to 20 s, `spectrum_fit` does best with 2 s.
"""

import time

import mne
import numpy as np
from scipy import signal

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from benchmarks.harness import parser, print_table
from drivers.simulation.machine import Machine

RATE_HZ, SECONDS, INTERVAL_S, DRAWS = 6400, 60, 4, 12
GRID_HZ, SHAFT_HZ = 50, 49.5
HARMONICS = np.array([1, 3, 5, 7])
NOTCH_Q = 30
TIMES = np.arange(SECONDS * RATE_HZ) / RATE_HZ
MIDDLE = slice(INTERVAL_S * RATE_HZ, -INTERVAL_S * RATE_HZ)  # no method is judged by the ends of a recording


def hum(rng, times_the_shaft):
    """A grid up to 0.05 Hz off that wanders by 0.03 Hz, with harmonics that each swell by a fifth."""
    hz = GRID_HZ + rng.uniform(-0.05, 0.05) + 0.03 * np.sin(TIMES / rng.uniform(4, 12) + rng.uniform(0, 7))
    phase, heights = 2 * np.pi * np.cumsum(hz) / RATE_HZ, 0.035 * times_the_shaft * np.r_[1, rng.random(3)] / HARMONICS
    swells = 1 + 0.2 * np.sin(TIMES / rng.uniform(3, 8, (4, 1)) + rng.uniform(0, 7, (4, 1)))
    return heights @ (swells * np.sin(HARMONICS[:, None] * phase + rng.uniform(0, 7, (4, 1))))


def detected(samples, **settings):
    detector = Detector(DetectionSettings(**settings), RATE_HZ, traced=False)
    detector.set_speed(SHAFT_HZ * 1.02, measured=False)
    pieces = [each for each in detector.push(samples.astype(np.float32)) + detector.flush() if isinstance(each, Judged)]
    return np.concatenate([np.where(piece.keep, piece.cleaned, np.nan) for piece in pieces])


def notch(samples):
    sections = [signal.tf2sos(*signal.iirnotch(GRID_HZ * h, NOTCH_Q, RATE_HZ)) for h in HARMONICS]
    return signal.sosfilt(np.concatenate(sections), samples)


def spectrum_fit(samples, **options):
    return mne.filter.notch_filter(
        samples, RATE_HZ, GRID_HZ * HARMONICS, method="spectrum_fit", verbose="error", **options
    )


METHODS = {
    "Hum left in": lambda samples: samples,
    f"Notch filters, Q = {NOTCH_Q}": notch,
    "MNE `spectrum_fit`, its default of 10 s": spectrum_fit,
    "MNE `spectrum_fit`, 2 s": lambda samples: spectrum_fit(samples, filter_length="2s"),
    "vibgate": detected,
}


def levels(samples):
    """The RMS and the velocity of each interval. Both are NaN where anything was cut."""
    intervals = samples[MIDDLE].reshape(-1, INTERVAL_S * RATE_HZ)
    hz, power = signal.periodogram(intervals, RATE_HZ, "hann")
    band = (hz >= 10) & (hz <= 1000)
    return np.stack([intervals.std(axis=1), np.sqrt(power[:, band] @ hz[band] ** -2)])


def first_order(samples):
    middle = np.nan_to_num(samples[MIDDLE])
    return abs((middle * np.hanning(len(middle))) @ np.exp(2j * np.pi * SHAFT_HZ * TIMES[MIDDLE]))


def timed(method, samples, **settings):
    began = time.process_time()
    return method(samples, **settings), (time.process_time() - began) / SECONDS * 1000


def main():
    parser(__doc__).parse_args()
    rng, rows = np.random.default_rng(0), []
    machines = [Machine(RATE_HZ, seed, shaft_hz=SHAFT_HZ).take(len(TIMES)).astype(float) for seed in range(DRAWS)]
    scenes = [
        (machine, machine + hum(rng, size)) for machine, size in zip(machines, np.geomspace(1, 8, DRAWS), strict=True)
    ]
    without = np.median([timed(detected, machine, keep=("interference",))[1] for machine in machines])
    for name, method in METHODS.items():
        results = [(machine, *timed(method, samples)) for machine, samples in scenes]
        errors = np.hstack([np.abs(levels(left) / levels(machine) - 1) for machine, left, _ in results])
        shaft = np.mean([first_order(left) / first_order(machine) for machine, left, _ in results])
        cost = np.median([ms for *_, ms in results]) - without * (method is detected)
        rms, velocity = np.nanquantile(errors, 0.95, axis=1)
        rows.append(
            [name, f"{rms:.1%}", f"{velocity:.1%}", f"{shaft:.1%}", f"{np.isnan(errors).mean():.1%}", f"{cost:.2f}"]
        )
    print_table(
        ["Method", "RMS error", "Velocity error", "Shaft left", "Intervals with a cut", "CPU ms a second"], rows
    )
    print(f"\nThe rest of the detector takes {without:.2f} ms a second.")


if __name__ == "__main__":
    main()
