"""The keys of a `simulator` source."""

from typing import Annotated

from msgspec import Meta

from drivers.broker.settings import BrokerSettings
from drivers.simulation.pump import PumpSettings
from drivers.source import Rate, Source, SourceSettings

SITE_S = 1.0  # the stretch that a fault is sized by and written into


class SimulatorSettings(SourceSettings, tag="simulator", kw_only=True, frozen=True):
    rate: Annotated[Rate, Meta(description="Samples a second.")] = 12_000.0
    speed: Annotated[float, Meta(ge=0, description="Times real time. 0 is as fast as it goes.")] = 1.0
    duration_s: Annotated[
        Annotated[float, Meta(gt=0, le=1e9)] | None, Meta(description="It ends after so many seconds.")
    ] = None
    fault_every_s: Annotated[
        Annotated[float, Meta(ge=SITE_S, le=1e9)] | None, Meta(description="Seconds from one short fault to the next.")
    ] = None
    defect_g: Annotated[float, Meta(ge=0, le=1000, description="The height of a damaged bearing's impacts, in g.")] = (
        0.0
    )
    seed: Annotated[int, Meta(ge=0, description="Another seed gives another signal.")] = 0
    pump: Annotated[
        PumpSettings | None,
        Meta(description="Puts all channels on one pump, which can get faults. Without it, each is its own machine."),
    ] = None

    def __post_init__(self) -> None:
        if not self.pump:
            return
        if self.pump.tacho not in (None, *self.channel_names):
            raise ValueError(f"pump.tacho must be one of the channels, and {self.pump.tacho!r} is not")
        if not (sensors := len(self.sensor_columns)):
            raise ValueError("the pump needs a channel beside its tacho")
        if any(fault.sensor > sensors for fault in self.pump.faults):
            raise ValueError(f"a fault's sensor must be at most {sensors}, the number of sensors on the pump")
        if self.defect_g:
            raise ValueError("with a pump, leave out defect_g and add {kind: outer_race} to pump.faults")

    @property
    def sensor_columns(self) -> list[int]:
        return [column for column, name in enumerate(self.channel_names) if not self.pump or name != self.pump.tacho]

    def build(self, broker: BrokerSettings) -> Source:
        from drivers.simulation.source import Simulator

        return Simulator(self)
