"""Draws the figure in docs/method/detection.md from the detector's own output."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from agent.config.detection import DetectionSettings
from agent.detection.detector import Detector
from agent.detection.judged import Judged
from agent.messages.detection import Anomaly, Change
from benchmarks.harness import parser
from drivers.simulation.faults import inject
from drivers.simulation.machine import Machine
from drivers.simulation.sensor_faults import SENSOR_FAULTS
from drivers.simulation.waves import Baseline

RATE_HZ = 12_000
FAULTS_AT_S = {"dropout": 4, "noise": 6.5, "shock": 9, "offset": 11}
LASTING_S = 14, 20


def main():
    options = parser(__doc__)
    options.add_argument("--draw", type=Path, metavar="PNG", help="where to save the figure")
    target = options.parse_args().draw
    machine, rng = Machine(RATE_HZ, seed=3), np.random.default_rng(1)
    samples = machine.take(23 * RATE_HZ)
    for fault, at_s in FAULTS_AT_S.items():
        inject(fault, samples[int(at_s * RATE_HZ) :][: 2 * RATE_HZ], RATE_HZ, 0, rng, seconds=0.7)
    part = samples[LASTING_S[0] * RATE_HZ : LASTING_S[1] * RATE_HZ]
    SENSOR_FAULTS["radio_bursts"].spoil(part, Baseline.of(part, RATE_HZ), rng)
    machine.defect_g = 0.6
    samples = np.concatenate([samples, machine.take(7 * RATE_HZ)])
    detector = Detector(DetectionSettings(), RATE_HZ)
    found = detector.push(samples) + detector.flush()

    figure, (wave, scores) = plt.subplots(2, figsize=(10, 4.2), sharex=True, layout="constrained")
    wave.plot(np.arange(len(samples)) / RATE_HZ, samples, linewidth=0.3, color="#35506b")
    wave.set(ylabel="g", ylim=(-1.5, 1.9))
    for finding in found:
        if isinstance(finding, Change) or (isinstance(finding, Anomaly) and finding.state == "closed"):
            start_s = finding.start_sample / RATE_HZ
            label = finding.kind if isinstance(finding, Anomaly) else "a bearing fault: change, kept"
            print(f"{start_s:5.2f} s  {label}")
            wave.text(start_s, 1.55, f" {label}", fontsize=9)
            if isinstance(finding, Anomaly):
                wave.axvspan(start_s, finding.end_sample / RATE_HZ, color="#d9480f", alpha=0.25)
            else:
                wave.axvline(start_s, color="#2b8a3e")
    pieces = [piece for piece in found if isinstance(piece, Judged) and piece.scores]
    for name in DetectionSettings().scorers:
        times = [np.linspace(p.start, p.end, len(p.scores[name]), endpoint=False) / RATE_HZ for p in pieces]
        scores.plot(np.concatenate(times), np.concatenate([p.scores[name] for p in pieces]), linewidth=0.9, label=name)
    scores.axhline(1, color="grey", linestyle="--", linewidth=0.8, label="threshold")
    scores.set_yscale("symlog", linthresh=1)
    scores.set(xlabel="seconds", ylabel="score of 40 ms windows", xlim=(0, len(samples) / RATE_HZ), ylim=(0, None))
    scores.legend(loc="upper right", frameon=False)
    if target:
        figure.savefig(target, dpi=90)


if __name__ == "__main__":
    main()
