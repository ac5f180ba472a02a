"""The `mcc172` source: the two-channel IEPE DAQ HAT for the Raspberry Pi."""

import ctypes
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from drivers.broker.settings import BrokerSettings
from drivers.daq.source import BLOCK_S, BUFFER_S, DaqSource, IepeSettings, Scan
from drivers.extras import install_advice
from drivers.found import Found
from drivers.source import Source, SourceError

SYNC_S = 1.0
_INSTALL = "on a Raspberry Pi, run install.sh from github.com/mccdaq/daqhats"


class Mcc172Settings(IepeSettings, tag="mcc172", kw_only=True, frozen=True):
    address: Annotated[int, Meta(ge=0, le=7, description="The board's address, as its jumpers are set.")] = 0
    rate: Annotated[float, Meta(ge=200, le=51_200, description="In Hz. The board takes the nearest 51200/n.")] = 25_600
    iepe: Annotated[bool, Meta(description="Whether the board powers the sensors.")] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.channels) > 2:
            raise ValueError("an MCC 172 has two inputs; give each further board a source with its `address`")

    @property
    def exclusive_devices(self) -> list[str]:
        return [f"the MCC 172 at address {self.address}"]

    def build(self, broker: BrokerSettings) -> Source:
        place = f"MCC 172 at address {self.address}"
        return DaqSource(self, place, lambda: _scanning(self, place))


def discover() -> list[Found]:
    _, addresses = _boards()
    return [
        Found(
            f"MCC 172 at address {address}; set mv_per_g from the sensors' data sheets",
            {"address": address, "rate": 25_600, "mv_per_g": 100},
            ["ch0", "ch1"],
        )
        for address in addresses
    ]


def _boards() -> tuple[Any, list[int]]:
    """The library, and the addresses of the boards that it sees."""
    try:
        import daqhats

        addresses = [board.address for board in daqhats.hat_list(daqhats.HatIDs.MCC_172)]
        if not addresses:  # the package says the same when its C library is missing
            ctypes.CDLL("libdaqhats.so.1")
    except (ImportError, OSError) as error:
        raise SourceError(
            f"the MCC 172 needs the daqhats library: {_INSTALL}; then, {install_advice('mcc172')}"
        ) from error
    return daqhats, addresses


@contextmanager
def _scanning(settings: Mcc172Settings, place: str) -> Iterator[Scan]:
    daqhats, addresses = _boards()
    if settings.address not in addresses:
        raise SourceError(f"{place}: not found (boards: {addresses or 'none'}); check `address` and the jumpers")
    channels = len(settings.channels)

    def start() -> None:
        hat.a_in_scan_start((1 << channels) - 1, round(rate_hz * BUFFER_S), daqhats.OptionFlags.CONTINUOUS)

    def end() -> None:
        with suppress(daqhats.HatError):
            hat.a_in_scan_stop()
        with suppress(daqhats.HatError):
            hat.a_in_scan_cleanup()

    def restart() -> None:
        end()
        start()

    def read() -> NDArray[np.float64] | None:
        time.sleep(BLOCK_S)
        result = hat.a_in_scan_read_numpy(-1, 0)
        if result.hardware_overrun or result.buffer_overrun:
            return None
        if not result.running and not len(result.data):
            raise SourceError(f"{place}: the scan has stopped")
        return result.data.reshape(-1, channels)

    def power_off(channel: int) -> None:
        with suppress(daqhats.HatError):
            hat.iepe_config_write(channel, 0)

    try:
        with ExitStack() as cleanup:
            hat = daqhats.mcc172(settings.address)
            for channel, millivolts in enumerate(settings.millivolts_per_unit):
                cleanup.callback(power_off, channel)
                hat.iepe_config_write(channel, int(settings.iepe))
                hat.a_in_sensitivity_write(channel, millivolts)
            hat.a_in_clock_config_write(daqhats.SourceType.LOCAL, settings.rate)
            rate_hz = _synchronised_rate(hat, place)
            cleanup.callback(end)
            start()
            yield Scan(rate_hz, read, restart)
    except (daqhats.HatError, ValueError) as error:
        raise SourceError(f"{place}: {error} (the service needs the groups spi and gpio)") from error


def _synchronised_rate(hat: Any, place: str) -> float:
    deadline = time.monotonic() + SYNC_S
    while True:
        _, rate_hz, synchronised = hat.a_in_clock_config_read()
        if synchronised:
            return float(rate_hz)
        if time.monotonic() > deadline:
            raise SourceError(f"{place}: its clock does not synchronise")
        time.sleep(0.01)
