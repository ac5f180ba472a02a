"""The Modbus output: pymodbus on a thread of its own, which makes up the registers as they are read."""

import asyncio
import logging
import os
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from agent.config.modbus import BLOCK_REGISTERS, ModbusSettings
from agent.config.root import Config
from agent.errors import RunError
from agent.messages.base import Message
from agent.messages.command import Submit
from agent.outputs.modbus.addresses import AddressMap, Holder
from agent.outputs.modbus.listing import describe_map
from agent.outputs.modbus.registers import Registers
from agent.outputs.output import Output, known_names

log = logging.getLogger(__name__)

ADDRESSES = 1 << 16
ANY_UNIT = 0
READ_FUNCTIONS = (3, 4)  # holding and input registers, which hold the same
MOST_CLIENTS = 16
MOST_UNREAD_BYTES = 1 << 16  # of answers to one client
STOP_S = 2.0


class _Listener(ModbusTcpServer):
    """Knows only how to read, and bounds what its clients can hold."""

    def __init__(self, device: SimDevice, address: tuple[str, int]) -> None:
        super().__init__(device, address=address)
        self.decoder.pdu_table = {code: self.decoder.pdu_table[code] for code in READ_FUNCTIONS}

    def callback_new_connection(self) -> Any:
        """The client that has been silent longest makes room: a PLC that lost its power never closes its connection."""
        if len(self.active_connections) >= MOST_CLIENTS:
            next(iter(self.active_connections.values())).close()
        client = super().callback_new_connection()

        def note_traffic(_sending: bool, packet: bytes) -> bytes:
            if client.unique_id in self.active_connections:
                self.active_connections[client.unique_id] = self.active_connections.pop(client.unique_id)
            if client.transport and client.transport.get_write_buffer_size() > MOST_UNREAD_BYTES:
                client.transport.abort()
            return packet

        client.trace_packet = note_traffic
        return client


class ModbusServer(Output):
    def __init__(self, config: Config, state_dir: Path, submit: Submit | None = None) -> None:
        self._settings = config.modbus or ModbusSettings()
        self._addresses = _address_map(config, state_dir)
        self._registers = Registers(config, time.monotonic())
        self._without_block: str | None = None
        self._lock = threading.Lock()  # around the addresses and the registers
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), name="modbus", daemon=True)
        self._listening: Future[tuple[asyncio.AbstractEventLoop, asyncio.Event]] = Future()

    @staticmethod
    def depends_on(config: Config) -> object:
        return config.modbus, config.sources, config.machines, config.summary.interval_s

    @staticmethod
    def describe(config: Config, state_dir: Path) -> Iterator[str]:
        settings = config.modbus or ModbusSettings()
        yield f"{settings.host}, port {settings.port}"
        yield from describe_map(config, _address_map(config, state_dir))

    def start(self) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # or any port scanner fills the journal
        self._thread.start()
        place = f"{self._settings.host}, port {self._settings.port}"
        try:
            self._listening.result()
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0  # asyncio's own text repeats the address
            cause = os.strerror(number) if number > 0 else error
            raise RunError(f"Modbus cannot listen on {place}: {cause}; check its `host` and `port`") from error
        log.info("Modbus listens on %s", place)

    def publish(self, message: Message) -> None:
        with self._lock:
            holder = self._registers.follow(message, time.monotonic())
            if holder and self._addresses.address_of(holder) is None:
                self._without_block = f"Modbus: no free block is left for the {holder.kind} {holder.name}"

    def beat(self) -> None:
        with self._lock:
            self._registers.beat(time.monotonic())
        try:
            self._addresses.save()
            self.problem = self._without_block
        except OSError as error:
            self.problem = f"Modbus: the addresses cannot be saved: {error.strerror}"

    def stop(self) -> None:
        loop, stopping = self._listening.result()
        loop.call_soon_threadsafe(stopping.set)
        self._thread.join(STOP_S)

    async def _serve(self) -> None:
        try:
            everything = SimData(0, count=ADDRESSES, datatype=DataType.REGISTERS, readonly=True)
            device = SimDevice(ANY_UNIT, everything, action=self._fill_in)
            listener = _Listener(device, (self._settings.host, self._settings.port))
            listener.transport = await listener.call_create()  # its `listen` would hide the cause of a failure
        except Exception as error:
            self._listening.set_exception(error)
            return
        stopping = asyncio.Event()
        self._listening.set_result((asyncio.get_running_loop(), stopping))
        await stopping.wait()
        await listener.shutdown()

    async def _fill_in(self, _function: int, _base: int, first: int, count: int, words: list[int], _new: Any) -> None:
        with self._lock:
            now = time.monotonic()
            for start in range(first - first % BLOCK_REGISTERS, first + count, BLOCK_REGISTERS):
                holder = self._addresses.holders.get(start)
                block = self._registers.block_of(holder, now) if start else self._registers.gateway_block()
                words[start : min(start + BLOCK_REGISTERS, ADDRESSES)] = block[: ADDRESSES - start]


def _address_map(config: Config, state_dir: Path) -> AddressMap:
    addresses = AddressMap(config.modbus or ModbusSettings(), state_dir)
    machines, channels = known_names(config)
    addresses.place([Holder("machine", name) for name in machines] + [Holder("channel", name) for name in channels])
    return addresses
