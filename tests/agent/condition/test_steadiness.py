import numpy as np
import pytest

from drivers.simulation.machine import Machine
from tests.agent.condition.analysing import analysis, steady, tone

RATE = 25_600
HEALTHY = Machine(RATE).take(10 * RATE)
SECONDS = np.arange(10 * RATE) / RATE


def velocity_mm_s(samples):
    hz = np.fft.rfftfreq(len(samples), 1 / RATE)
    band = (hz >= 10) & (hz <= 1000)
    return np.linalg.norm(np.fft.rfft(samples)[band] / hz[band]) * np.sqrt(2) / len(samples) * 9806.65 / (2 * np.pi)


def test_a_steady_machine_needs_few_frames_and_reads_the_same():
    found = analysis(HEALTHY, RATE, interval_s=10)
    assert 2 <= found.acceleration.frames < 5
    assert found.summary.clean.velocity_rms_mm_s == pytest.approx(velocity_mm_s(HEALTHY), rel=0.02)


@pytest.mark.parametrize("during_s", [(0, 3), (3, 5), (6, 6.7), (5, 10)], ids=str)
@pytest.mark.parametrize(("hz", "mm_s"), [(15, 3), (210, 0.4), (8000, 0.008)])
def test_a_passing_tone_counts_wherever_it_falls(hz, mm_s, during_s):
    ramps = np.interp(SECONDS, np.add.outer(during_s, (-0.1, 0.1)).ravel(), [0, 1, 1, 0])
    samples = HEALTHY + ramps * tone(steady(hz, 10, RATE), mm_s, RATE)
    found = analysis(samples, RATE, interval_s=10)
    assert found.summary.clean.velocity_rms_mm_s == pytest.approx(velocity_mm_s(samples), rel=0.025)
    steps = found.acceleration.power @ np.sin(np.pi * np.arange(RATE // 2 + 1) / RATE) ** 2 * 4
    assert np.sqrt([found.acceleration.power.sum(), steps]) == pytest.approx(
        [samples.std(), np.diff(samples).std()], rel=0.025
    )


def test_a_long_interval_is_looked_at_all_through():
    samples = np.tile(HEALTHY, 4)
    samples[10 * RATE :] += tone(steady(4321, 30, RATE), 0.002, RATE).astype(np.float32)
    assert 4321 in [round(peak.hz) for peak in analysis(samples, RATE, interval_s=40).acceleration.lines(10, 0)]
