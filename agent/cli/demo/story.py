"""What happens to the demo's simulated pump, and when."""

from collections.abc import Iterator

import numpy as np

from agent.config.condition import BearingSettings, MachineSettings
from drivers.broker.settings import BrokerSettings
from drivers.simulation.faults import inject
from drivers.simulation.machine import SHAFT_HZ, Machine
from drivers.simulation.sensor_faults import SENSOR_FAULTS
from drivers.simulation.source import BLOCK_S, FAULT_S, Simulator, SimulatorSettings
from drivers.simulation.waves import Baseline
from drivers.source import Samples, Source

PUMP = MachineSettings(
    machine_class="group2-flexible", rpm=60 * SHAFT_HZ, bearing=BearingSettings(balls=9, ball_mm=7.94, pitch_mm=39.04)
)
SECONDS = 55
SHORT_FAULTS_AT_S = {"interference": 5, "offset": 9, "dropout": 39, "clipping": 44, "spike": 49}
HUM_S = 13, 21
FIRST_STROKE_S, STROKE_EVERY_S, STROKE_G = 25.5, 2.5, 1.5
STORY = (
    f"a simulated healthy pump, with short faults of its sensor and with mains hum from {HUM_S[0]} to {HUM_S[1]} s.\n"
    f"From {FIRST_STROKE_S:g} s on, a press on the same frame strikes every {STROKE_EVERY_S:g} s. "
    "Its first two strokes are cut as knocks.\nThen they are known, and stay in."
)


class DemoPump(SimulatorSettings, tag="simulator", kw_only=True, frozen=True):
    head_start_s: float = 0.0

    def build(self, broker: BrokerSettings) -> Source:
        return _Story(self, self.head_start_s)


class _Story(Simulator):
    def channel(self, index: int) -> Iterator[Samples]:
        """The story, as often as it takes."""
        rate_hz, rng = self.settings.rate, np.random.default_rng(1)
        machine, second = Machine(rate_hz), round(rate_hz)
        steps = np.arange(second // 8)
        stroke = STROKE_G * np.exp(-steps / (0.015 * rate_hz)) * np.sin(0.5 * steps)
        while True:
            samples = machine.take(SECONDS * second)
            usual = Baseline.of(samples, rate_hz)
            SENSOR_FAULTS["ground_loop"].spoil(samples[HUM_S[0] * second : HUM_S[1] * second], usual, rng)
            for fault, at_s in SHORT_FAULTS_AT_S.items():
                inject(fault, samples[at_s * second :][:second], rate_hz, 0, rng, seconds=FAULT_S)
            for at_s in np.arange(FIRST_STROKE_S, SECONDS - 1, STROKE_EVERY_S):
                samples[round(at_s * second) :][: len(stroke)] += rng.uniform(0.8, 1.2) * stroke
            yield from np.split(samples, round(SECONDS / BLOCK_S))
