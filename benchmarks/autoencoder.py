"""The autoencoder's accuracy, false alarms and cost, and the error of restoration."""

import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from agent.cleaning.autoregression import straight_line
from agent.cleaning.restorer import Restorer
from agent.config.detection import AutoencoderSettings
from agent.detection.autoencoder.model import Autoencoder
from agent.detection.autoencoder.outliers import Outlier, OutlierFinder
from agent.training.autoencoder.train import train
from benchmarks import autoencoder_ucr
from benchmarks.harness import cost_of, data_set, in_parallel, parser, percent, print_table
from drivers.simulation.machine import Machine

SIZES = 0.25, 0.5, 1, 2, 4, 8  # of outliers, in standard deviations of the signal
CUTS = 1, 5, 8, 32, 64  # samples


@dataclass
class Case:
    """A model trained on the first half of a signal, and the second half."""

    name: str
    rate_hz: int
    model: Path
    unseen: np.ndarray

    def outliers(self, samples: np.ndarray) -> list[Outlier]:
        """A second at a time, as the detector asks."""
        finder, found = OutlierFinder(AutoencoderSettings(model=self.model), self.rate_hz), []
        for start in range(0, len(samples), self.rate_hz):
            first, end = max(start - finder.margin, 0), min(start + self.rate_hz, len(samples))
            piece = finder.find(samples[first : end + finder.margin], start - first, end - first)
            found += [(first + a, first + b, score) for a, b, score in piece]
        return found


def learn(name: str, samples: np.ndarray, rate_hz: int, scratch: Path) -> Case:
    half, model = len(samples) // 2, scratch / f"{name}.onnx"
    train([samples[:half]], rate_hz, model)
    return Case(name, rate_hz, model, samples[half:])


def learn_recording(scratch: Path, path: Path) -> Case:
    return learn(path.stem, *soundfile.read(path, dtype="float32"), scratch)


def tones(seconds: int, rate_hz: int, seed: int) -> np.ndarray:
    """Three tones under white noise of 2 % of their RMS."""
    turns = 2 * np.pi * np.arange(seconds * rate_hz) / rate_hz
    signal = np.sin(29.7 * turns) + 0.5 * np.sin(77.1 * turns) + 0.2 * np.sin(211.3 * turns)
    return (signal + np.random.default_rng(seed).normal(0, 0.02 * signal.std(), len(signal))).astype(np.float32)


def found_shares(cases: list[Case]) -> Iterator[str]:
    rng = np.random.default_rng(1)
    for size in SIZES:
        shares = []
        for case in cases:
            spoiled, places = case.unseen.copy(), np.arange(100, len(case.unseen) - 100, case.rate_hz // 2 + 1)
            spoiled[places] += size * case.unseen.std() * rng.choice([-1, 1], len(places))
            found = case.outliers(spoiled)
            shares.append(np.mean([any(start <= at < end for start, end, _ in found) for at in places]))
        yield f"{100 * np.mean(shares):.0f}"


def alarms(title: str, runs: Iterable[tuple[Case, np.ndarray]]) -> list[str]:
    seconds, count, worst = 0.0, 0, 0.0
    for case, samples in runs:
        found = case.outliers(samples)
        cut = sum(end - start for start, end, _ in found)
        seconds += len(samples) / case.rate_hz
        count += len(found)
        worst = max(worst, cut / len(samples))
    return [title, f"{seconds / 60:.0f} min", str(count), percent(worst, 3)]


def failing_bearing(rate_hz: int) -> np.ndarray:
    """Impacts begin at once and then double every five seconds, from the noise to sixty times its RMS."""
    machine = Machine(rate_hz, seed=3)
    parts = []
    for machine.defect_g in (0, 1.2, 0, 0.075, 0.15, 0.3, 0.6, 1.2, 2.4, 4.8):
        parts.append(machine.take(5 * rate_hz))
    return np.concatenate(parts)


def alarm_rows(smooth: Case, machines: list[Case], groups: dict[str, list[Case]]) -> Iterator[list[str]]:
    yield alarms("Tones, 4 kHz", ((smooth, tones(600, smooth.rate_hz, seed)) for seed in range(1, 19)))
    for case in machines:
        machine = Machine(case.rate_hz, seed=2)
        yield alarms(case.name, ((case, machine.take(300 * case.rate_hz)) for _ in range(24)))
    yield alarms("Both, five times as loud in every other second", ((c, louder(c)) for c in machines))
    yield alarms("Both, with a bearing fault that begins", ((c, failing_bearing(c.rate_hz)) for c in machines))
    for title, cases in groups.items():
        yield alarms(title, ((case, case.unseen) for case in cases))
    if real := [case for cases in groups.values() for case in cases]:
        first = {case.rate_hz: case for case in reversed(real)}
        strangers = ((first[case.rate_hz], case.unseen) for case in real if case is not first[case.rate_hz])
        yield alarms("All recordings, by the model of another at their rate", strangers)


def louder(case: Case) -> np.ndarray:
    return case.unseen * np.where(np.arange(len(case.unseen)) // case.rate_hz % 2, 5, 1).astype(np.float32)


def restoration_rows(title: str, cases: list[Case]) -> Iterator[list[str]]:
    errors = np.array([[restoration_errors(case, length) for length in CUTS] for case in cases])
    for method, medians in zip(("straight line", "no model", "model"), np.median(errors, axis=0).T, strict=True):
        yield [title, method, *(f"{error:.3f}" for error in medians)]


def restoration_errors(case: Case, length: int) -> list[float]:
    truth = case.unseen[:30_000]
    cuts = (np.arange(2000, len(truth) - 2000, 1499)[:, None] + np.arange(length)).ravel()
    broken = truth.copy()
    broken[cuts] = np.nan
    restored = [straight_line(broken)]
    for restorer in (Restorer(case.rate_hz), Restorer(case.rate_hz, Autoencoder(case.model))):
        restored.append(np.concatenate([restorer.push(broken), restorer.finish()]))
    return [float(np.sqrt(np.mean((each[cuts] - truth[cuts]) ** 2)) / truth.std()) for each in restored]


def cost_rows(scratch: Path) -> Iterator[list[str]]:
    rate_hz, recording, model = 25_600, scratch / "machine.wav", scratch / "machine.onnx"
    for minutes in (1, 10):
        soundfile.write(recording, Machine(rate_hz).take(60 * minutes * rate_hz), rate_hz, "FLOAT")
        seconds = cost_of("train", "autoencoder", recording, "-o", model).cpu_s
        yield [f"`train autoencoder` on {minutes} min at 25.6 kHz", f"{seconds:.1f} s"]
    case = Case("", rate_hz, model, Machine(rate_hz, seed=1).take(120 * rate_hz))
    began = time.process_time()
    case.outliers(case.unseen)
    yield ["Judging one 25.6 kHz channel", f"{100 * (time.process_time() - began) / 120:.2f} % of a core"]


def main() -> None:
    data = parser(__doc__, "with ucr/, steady/ and changing/").parse_args().data
    with tempfile.TemporaryDirectory() as folder:
        scratch, groups = Path(folder), {}
        if ucr := data_set(data, "ucr"):
            header = ["Series", "Outliers", "Paper", *(f"{size} σ" for size in autoencoder_ucr.SIZES)]
            print_table(header, autoencoder_ucr.rows(ucr, scratch))
        for kind in ("steady", "changing"):
            if recordings := data_set(data, kind):
                cases = in_parallel(partial(learn_recording, scratch), sorted(recordings.glob("*.wav")))
                groups[f"{len(cases)} {kind} recordings"] = cases
        smooth = learn("tones", tones(60, 4000, 0), 4000, scratch)
        machines = [
            learn(f"Simulated pump, {rate / 1000:g} kHz", Machine(rate).take(60 * rate), rate, scratch)
            for rate in (1600, 25_600)
        ]
        signals = {"Tones, 4 kHz": [smooth], machines[1].name: machines[1:]} | dict(list(groups.items())[:1])
        shares = ([title, *found_shares(cases)] for title, cases in signals.items())
        print_table(["Outliers found, %", *(f"{size} σ" for size in SIZES)], shares)
        header = ["Good data", "Length", "Outliers reported", "Most cut from one run"]
        print_table(header, alarm_rows(smooth, machines, groups))
        errors = (row for title, cases in signals.items() for row in restoration_rows(title, cases))
        print_table(["Restoration error, σ", "Method", *(f"{length} cut" for length in CUTS)], errors)
        print_table(["Job", "CPU time"], cost_rows(scratch))


if __name__ == "__main__":
    main()
