"""One source in the service: its thread, its queue, and a runner for each of its devices."""

import logging
import time
from collections.abc import Iterable, Mapping

from agent.messages.health import SourceHealth
from agent.service.channel_runner import ChannelRunner
from agent.service.device_runner import DeviceRunner
from agent.service.devices_file import DeviceRecord, DevicesFile
from agent.service.limits import MAX_SAMPLES_PER_S
from agent.service.shared import SharedServices
from agent.service.source_thread import SourceThread
from drivers.block_queue import BlockQueue
from drivers.source import Source, SourceSettings

log = logging.getLogger(__name__)

WARN_EVERY_S = 3600.0
SAVE_EVERY_S = 600.0  # a new device is saved at once
RETRY_S = 5.0
FIRST_DEVICE_S = 5.0


class Pipeline:
    """`health`, `warnings` and `runners` are safe from any thread."""

    def __init__(self, settings: SourceSettings, source: Source, shared: SharedServices) -> None:
        self.settings, self._source, self._shared = settings, source, shared
        self._type = str(settings.__struct_config__.tag)
        self._label = f"{self._type} source of {', '.join(settings.channel_names)}"
        self._queue = BlockQueue(live=source.endless)
        self._thread = SourceThread(source, self._queue, self._label, len(settings.channels))
        self._devices: dict[str, DeviceRunner] = {}  # replaced, never changed, as other threads read it
        self._refused: dict[str, str] = {}  # why, by device; the source bounds their number
        self._file = DevicesFile(shared.state_dir, settings)
        self._saved: dict[str, DeviceRecord] = {}
        self._save_at = self._retry_at = 0.0
        self._warn_at: dict[str, float] = {}
        self._started_at = time.monotonic()
        self.finished = False

    @property
    def devices(self) -> list[DeviceRunner]:
        return list(self._devices.values())

    @property
    def runners(self) -> list[ChannelRunner]:
        return [runner for device in self._devices.values() for runner in device.runners]

    @property
    def failed(self) -> bool:
        """True for a recording that could not be read to its end."""
        return not self._source.endless and self._thread.error is not None

    def start(self, earlier: Mapping[str, ChannelRunner]) -> None:
        """`earlier` holds the channels from before a reload."""
        self._saved = self._file.load()
        self._forget(getattr(self.settings, "ignore_devices", ()))
        for name in self._source.expect(list(self._saved)) if self.settings.is_fleet else [""]:
            self._add(name, earlier)
        self._thread.start()

    def stop(self) -> None:
        self._thread.stop()

    def join(self, timeout_s: float) -> None:
        self._thread.join(timeout_s)

    def health(self) -> SourceHealth:
        devices = self._devices
        silent = [name for name, device in devices.items() if device.silent]
        error = self._thread.error
        if not error and (silent or (not devices and time.monotonic() - self._started_at > FIRST_DEVICE_S)):
            error = "no samples arrive" + (f" from {', '.join(silent)}" if any(silent) else "")
        counters = self._thread.counters
        if too_late := sum(device.too_late for device in devices.values()):
            counters["late_frames"] = too_late
        names = [runner.name for runner in self.runners] or self.settings.channel_names
        return SourceHealth(self._type, names, error, counters, ended=self.finished)

    def warnings(self) -> list[str]:
        """What makes its results doubtful or incomplete, although it delivers."""
        return [f"{place}: {warning}" for (place, _), warning in self._warnings().items()]

    def turn(self) -> bool:
        """Do a bounded amount of work for each device. True if there may be more."""
        if self.finished:
            return False
        ended, failed = not self._thread.running, self._thread.error is not None
        known = self._devices
        for name in self._queue.devices:
            if name not in self._devices and not (self._has_room_for(name) and self._add(name, {})):
                while self._queue.take(name):
                    pass
        stopping = ended or self._thread.stopping
        busy = [device.turn(failed=failed, stopping=stopping) for device in self._devices.values()]
        self._shared.machines.settle()
        if self._devices is not known:
            self._save()
        if ended and not any(busy):
            self.finish()
        return any(busy)

    def beat(self) -> None:
        """Call it about once a second."""
        if not self.finished:
            self._log_warnings()
            self._save()

    def finish(self) -> None:
        if self.finished:
            return
        self._log_warnings()
        for device in self._devices.values():
            self._end(device)
        self._shared.machines.settle()
        self._save_at = self._retry_at = 0.0
        self._save()
        self._shared.memory.shelf.retry(now=True)
        self.finished = True

    def yield_names(self) -> None:
        """After a reload, give up the devices of a fleet whose channel names the config now uses itself."""
        fixed = set(self._shared.config.channel_names) if self.settings.is_fleet else set()
        for name, device in self._devices.items():
            if fixed & {runner.name for runner in device.runners}:
                self._end(device)
                self._devices = {other: kept for other, kept in self._devices.items() if other != name}

    def _add(self, name: str, earlier: Mapping[str, ChannelRunner]) -> bool:
        if self.settings.is_fleet:
            channels, shared = set(self.settings.channels_of(name)), self._shared
            if taken := channels & {*shared.config.channel_names, *shared.fleet_channels}:
                self._refused[name] = f"there already is a channel {min(taken)!r}"
                return False
            shared.fleet_channels |= channels
        record = self._saved.get(name, DeviceRecord())
        device = DeviceRunner(name, record, self.settings, self._source, self._queue, self._shared)
        self._devices = self._devices | {name: device}
        self._refused.pop(name, None)
        device.start(earlier)
        return True

    def _has_room_for(self, name: str) -> bool:
        """Whether a new device of a fleet fits into the load. How often snapshots come is not known yet."""
        first = self._queue.first(name)
        own = first.block.rate_hz * len(self.settings.channels) if first and not first.block.snapshot else 0
        if sum(device.samples_per_s for device in self._shared.machines.devices) + own <= MAX_SAMPLES_PER_S:
            return True
        self._refused[name] = f"the agent would pass its limit of {MAX_SAMPLES_PER_S:,} samples a second"
        return False

    def _forget(self, devices: Iterable[str]) -> None:
        """Delete what ignored devices have learned, unless another source has taken over their names."""
        taken = {*self._shared.config.channel_names, *self._shared.fleet_channels}
        for device in self._saved.keys() & devices:
            for channel in set(self.settings.channels_of(device)) - taken:
                self._shared.memory.forget(channel)

    def _end(self, device: DeviceRunner) -> None:
        device.finish()
        self._shared.fleet_channels -= {runner.name for runner in device.runners}

    def _warnings(self) -> dict[tuple[str, str], str]:
        """By place and subject."""
        found = {(self._label, subject): text for subject, text in self._source.warnings().items()}
        if refused := self._refused.copy():
            name, cause = min(refused.items())
            more = f" ({len(refused)} devices are ignored in all)" if len(refused) > 1 else ""
            found[self._label, "devices"] = f"the device {name!r} is ignored, as {cause}{more}"
        return found | {(each.label, "rate"): text for each in self._devices.values() if (text := each.rate_warning)}

    def _log_warnings(self) -> None:
        for (place, subject), warning in self._warnings().items():
            if time.monotonic() >= self._warn_at.get(place + subject, 0.0):
                self._warn_at[place + subject] = time.monotonic() + WARN_EVERY_S
                log.warning("%s: %s", place, warning)

    def _save(self) -> None:
        if not (self._source.networked or self._source.snapshots):
            return
        if (records := {name: device.record for name, device in self._devices.items()}) == self._saved:
            return
        now = time.monotonic()
        if now >= self._retry_at and (now >= self._save_at or _outline(records) != _outline(self._saved)):
            self._retry_at = now + RETRY_S
            with self._shared.problems.contained(f"the list of devices of the {self._label}"):
                self._file.save(records)
                self._saved, self._save_at, self._retry_at = records, now + SAVE_EVERY_S, 0.0


def _outline(records: dict[str, DeviceRecord]) -> dict[str, tuple[bool, bool]]:
    return {name: (bool(record.rates_hz), bool(record.period_s)) for name, record in records.items()}
