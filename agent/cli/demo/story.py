"""What happens to the demo's simulated pump, and when."""

import itertools
from collections.abc import Iterator

import numpy as np

from agent.config.condition import BearingSettings, DegradationSettings, MachineSettings
from drivers.broker.settings import BrokerSettings
from drivers.simulation.faults import inject
from drivers.simulation.pump import VANES, Pump, PumpFault, PumpSettings
from drivers.simulation.source import BLOCK_S, FAULT_S, Simulator, SimulatorSettings
from drivers.source import Samples, Source

SENSORS = ("pump", "motor", "casing")
MACHINE = MachineSettings(
    name="feed-pump",
    machine_class="group2-flexible",
    rpm=1480,
    orders={"vane_pass": VANES},
    bearing=BearingSettings(balls=9, ball_mm=7.94, pitch_mm=39.04),
)
QUICK_REFERENCE = DegradationSettings(reference_points=8)
SECONDS = 45
SHORT_FAULTS_AT_S = {"interference": 5, "dropout": 11}
HUM = PumpFault("hum", from_s=14, until_s=24, growth_s=0)
WEAK_FROM_S, WEAK_GAIN = 27, 0.3
UNBALANCE = PumpFault("unbalance", from_s=36, growth_s=2, size=1.2)
STORY = f"""a simulated machine, {MACHINE.name}, with the sensors {", ".join(SENSORS)}.
At {" and ".join(map(str, SHORT_FAULTS_AT_S.values()))} s, the sensor on the pump gives bad data. It is cut.
From {HUM.from_s:g} to {HUM.until_s:g} s, its cable picks up mains hum. That is subtracted.
From {WEAK_FROM_S} s on, the sensor on the casing reads too little. The other two expose it.
From {UNBALANCE.from_s:g} s on, the rotor is out of balance. That is kept, and raises the alarm."""


class DemoPump(SimulatorSettings, tag="simulator", kw_only=True, frozen=True):
    head_start_s: float = 0.0

    def build(self, broker: BrokerSettings) -> Source:
        return _Story(self, self.head_start_s)


class _Story(Simulator):
    def signal(self) -> Iterator[Samples]:
        rate_hz, rng = self.settings.rate, np.random.default_rng(0)
        pump, second = Pump(PumpSettings(faults=(HUM, UNBALANCE)), rate_hz, len(SENSORS)), round(rate_hz)
        faults = {at_s: fault for fault, at_s in SHORT_FAULTS_AT_S.items()}
        for now_s in itertools.count():
            samples = pump.take(second)
            if now_s in faults:
                inject(faults[now_s], samples[:, 0], rate_hz, 0, rng, seconds=FAULT_S)
            if now_s >= WEAK_FROM_S:
                samples[:, -1] *= WEAK_GAIN
            yield from np.split(samples, round(1 / BLOCK_S))
