"""The `nidaq` source: NI's modules for IEPE accelerometers, through NI-DAQmx."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from drivers.broker.settings import BrokerSettings
from drivers.daq.source import BLOCK_S, BUFFER_S, DaqSource, IepeSettings, Scan
from drivers.extras import install_advice
from drivers.found import Found
from drivers.source import Rate, Source, SourceError

_RANGE_MV = 5000  # what an IEPE sensor can swing
_READ_TIMEOUT_S = 1.0
_OVERRUNS = (-200279, -200361, -200010)
_CAUSES = {
    -200284: f"frozen, nothing came for {_READ_TIMEOUT_S:g} s",
    -201003: "the device cannot be reached; check its cable and power",
    -200220: "no such device; `vibgate devices` lists the names",
    -50103: "the device is in use by another program or source",
}


class NidaqSettings(IepeSettings, tag="nidaq", kw_only=True, frozen=True):
    inputs: Annotated[
        list[Annotated[str, Meta(min_length=1)]], Meta(description="One for each channel, such as `cDAQ1Mod1/ai0`.")
    ]
    rate: Annotated[Rate, Meta(description="In Hz. The module takes the nearest that it can do.")] = 25_600
    iepe_ma: Annotated[float, Meta(ge=0, le=20, description="The sensors' current in mA. 0 switches it off.")] = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.inputs) != len(self.channels) or any(set(name) & {":", ","} for name in self.inputs):
            raise ValueError("`inputs` must name one input, such as cDAQ1Mod1/ai0, for each of the `channels`")

    @property
    def exclusive_devices(self) -> list[str]:
        """A module runs one timed task at a time."""
        return sorted({f"the NI module {name.strip('/').partition('/')[0].lower()}" for name in self.inputs})

    def build(self, broker: BrokerSettings) -> Source:
        place = f"NI-DAQmx {', '.join(self.inputs)}"
        return DaqSource(self, place, lambda: _scanning(self, place))


def discover() -> list[Found]:
    with _library("NI-DAQmx") as nidaqmx:
        return [
            Found(
                f"{device.product_type} {device.name}; set mv_per_g from the sensors' data sheets",
                {"inputs": inputs, "rate": 25_600, "mv_per_g": 100},
                [name.rpartition("/")[2] for name in inputs],
            )
            for device in nidaqmx.system.System.local().devices
            if (inputs := list(device.ai_physical_chans.channel_names))
        ]


@contextmanager
def _library(place: str) -> Iterator[Any]:
    try:
        import nidaqmx
        import nidaqmx.stream_readers
        import nidaqmx.system
    except ImportError as error:
        raise SourceError(
            f"{place}: needs NI's NI-DAQmx driver and the extra `nidaq`: {install_advice('nidaq')}"
        ) from error
    try:
        yield nidaqmx
    except nidaqmx.errors.DaqNotFoundError as error:
        raise SourceError(
            f"{place}: install NI's NI-DAQmx driver, which is separate from its Python package"
        ) from error
    except nidaqmx.errors.Error as error:
        cause = _CAUSES.get(getattr(error, "error_code", 0)) or " ".join(str(error).split())
        raise SourceError(f"{place}: {cause}") from error


@contextmanager
def _scanning(settings: NidaqSettings, place: str) -> Iterator[Scan]:
    def read() -> NDArray[np.float64] | None:
        try:
            reader.read_many_sample(buffer, number_of_samples_per_channel=buffer.shape[1], timeout=_READ_TIMEOUT_S)
        except nidaqmx.errors.DaqError as error:
            if error.error_code in _OVERRUNS:
                return None
            raise
        return buffer.T

    def restart() -> None:
        with suppress(nidaqmx.errors.DaqError):  # stopping may report the overrun once more
            task.stop()
        task.start()

    with _library(place) as nidaqmx:
        task = nidaqmx.Task()
        try:
            _configure(task, settings, nidaqmx.constants)
            rate_hz = float(task.timing.samp_clk_rate)
            buffer = np.empty((len(settings.inputs), max(1, round(rate_hz * BLOCK_S))))
            reader = nidaqmx.stream_readers.AnalogMultiChannelReader(task.in_stream)
            task.start()
            yield Scan(rate_hz, read, restart)
        finally:
            with suppress(nidaqmx.errors.Error):
                task.close()


def _configure(task: Any, settings: NidaqSettings, constants: Any) -> None:
    """Every argument is given, as the library's defaults suit no common sensor."""
    excitation = constants.ExcitationSource.INTERNAL if settings.iepe_ma else constants.ExcitationSource.NONE
    for name, millivolts in zip(settings.inputs, settings.millivolts_per_unit, strict=True):
        task.ai_channels.add_ai_accel_chan(
            name,
            min_val=-_RANGE_MV / millivolts,
            max_val=_RANGE_MV / millivolts,
            units=constants.AccelUnits.G,
            sensitivity=millivolts,
            sensitivity_units=constants.AccelSensitivityUnits.MILLIVOLTS_PER_G,
            current_excit_source=excitation,
            current_excit_val=settings.iepe_ma / 1000,
        )
    task.timing.cfg_samp_clk_timing(
        settings.rate, sample_mode=constants.AcquisitionType.CONTINUOUS, samps_per_chan=round(settings.rate * BUFFER_S)
    )
