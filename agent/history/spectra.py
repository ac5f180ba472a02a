"""A summary's spectra in a few kilobytes, and the choice of those that are worth keeping."""

from typing import Literal

import msgspec
import numpy as np
from msgspec.structs import replace

from agent.channel import Channel
from agent.condition.analysis import Analysis
from agent.condition.spectrum import Spectrum
from agent.messages.condition import Defect
from agent.messages.detection import State

TOP_HZ = 1000
DEFECT_HARMONICS = 4.5  # of the fastest defect, that an envelope spectrum holds at least
MOST_BINS, MOST_LINES = 4000, 30
HEIGHT_STEPS = 255
LEAST_QUALITY = 0.5
SAME_RESOLUTION = 1.2
PRESUMED_POINTS = 10
MOST_MEANS = 32

# A `presumed` one stands in for a `healthy` one, where an earlier release has learned the reference.
Role = Literal["summary", "alarm", "healthy", "presumed"]


class LinearSpectrum(msgspec.Struct):
    """Bin i lies at i × `bin_hz`, and its RMS is `top` × (`heights[i]` / 255)², which keeps a low floor visible."""

    bin_hz: float
    top: float
    heights: bytes
    lines: list[tuple[float, float]]  # Hz and RMS as a summary gives them, the strongest first


class MachineSpectra(msgspec.Struct):
    """What an analyst confirms an alarm on. It is stored, so every new field needs a default."""

    time_s: float
    unit: str | None
    shaft_hz: float | None
    envelope_band_hz: tuple[float, float] | None
    defect: Defect | None
    defect_rates_hz: dict[Defect, float]
    velocity: LinearSpectrum | None = None
    acceleration: LinearSpectrum | None = None  # only in place of the velocity
    envelope: LinearSpectrum | None = None
    role: Role = "summary"
    operating_state: str | None = None
    summaries: int = 1  # that it is the mean of
    stretched_to_hz: float | None = None  # with a tacho, the speed at which such a mean has its orders
    speed_warning: str = ""
    learning: bool = False  # its reference was not complete yet


def machine_spectra(time_s: float, analysis: Analysis, parts: dict[str, Spectrum] | None = None) -> MachineSpectra:
    summary, envelope = analysis.summary, analysis.summary.clean.envelope
    spectra = MachineSpectra(
        time_s=time_s,
        unit=summary.unit,
        shaft_hz=summary.shaft_hz,
        envelope_band_hz=(envelope.low_hz, envelope.high_hz) if envelope else None,
        defect=envelope.defect if envelope else None,
        defect_rates_hz=_defect_rates_hz(analysis),
        operating_state=analysis.operating_state,
        speed_warning=analysis.speed_warning,
        learning=analysis.learning is not None,
    )
    return replace(spectra, **{name: _packed(part) for name, part in (parts or _parts(analysis)).items()})


def shows_the_machine(analysis: Analysis, state: State) -> bool:
    """Whether it has spectra, of a machine that runs, from more than a rest of good data."""
    summary = analysis.summary
    running = state.status != "stopped" and summary.shaft_hz != 0
    return running and analysis.acceleration is not None and summary.quality >= LEAST_QUALITY


def _defect_rates_hz(analysis: Analysis) -> dict[Defect, float]:
    return dict(analysis.defect_rates.by_defect) if analysis.defect_rates else {}


def _parts(analysis: Analysis) -> dict[str, Spectrum]:
    """By their field in MachineSpectra, and cut off above what is shown."""
    velocity, fastest_hz = analysis.velocity, max(_defect_rates_hz(analysis).values(), default=0)
    parts = {
        "velocity" if velocity else "acceleration": (velocity or analysis.acceleration, TOP_HZ),
        "envelope": (analysis.summary.clean.envelope and analysis.envelope, max(TOP_HZ, DEFECT_HARMONICS * fastest_hz)),
    }
    return {
        name: Spectrum(whole.power[: min(int(top_hz / whole.bin_hz) + 1, MOST_BINS)], whole.bin_hz, whole.frames)
        for name, (whole, top_hz) in parts.items()
        if whole
    }


def _packed(spectrum: Spectrum) -> LinearSpectrum | None:
    rms = spectrum.amplitudes()
    if not 0 < (top := float(rms.max())) < np.inf:
        return None
    heights = np.round(HEIGHT_STEPS * np.sqrt(rms / top)).astype(np.uint8)
    lines = [(line.hz, line.rms) for line in spectrum.lines(MOST_LINES, top / 10_000)]
    return LinearSpectrum(spectrum.bin_hz, top, heights.tobytes(), lines)


def _stretched(spectrum: Spectrum, factor: float) -> Spectrum:
    bins = np.arange(len(spectrum.power))
    return Spectrum(np.interp(bins / factor, bins, spectrum.power) / factor, spectrum.bin_hz, spectrum.frames)


class _Mean:
    """Of spectra with one resolution. A finer one starts it anew, and a coarser one is left out.

    One with a speed is first stretched to the first such speed.
    Otherwise an order that wanders would look lower than it is.
    """

    def __init__(self) -> None:
        self.count = 0
        self.shaft_hz: float | None = None
        self.parts: dict[str, Spectrum] = {}

    def add(self, parts: dict[str, Spectrum], shaft_hz: float | None) -> None:
        self.shaft_hz = self.shaft_hz or shaft_hz
        if self.shaft_hz and shaft_hz:
            parts = {name: _stretched(part, self.shaft_hz / shaft_hz) for name, part in parts.items()}
        first = next(iter(parts))
        coarser = parts[first].bin_hz / self.parts[first].bin_hz if first in self.parts else 0
        if coarser > SAME_RESOLUTION:
            return
        if coarser < 1 / SAME_RESOLUTION:
            self.count, self.parts = 0, {}
        self.count += 1
        for name, new in parts.items():
            old = self.parts.get(name)
            if old is None:
                self.parts[name] = Spectrum(new.power.copy(), new.bin_hz, new.frames)
                continue
            bins = min(len(old.power), len(new.power))
            power = old.power[:bins] + (new.power[:bins] - old.power[:bins]) / self.count
            self.parts[name] = Spectrum(power, old.bin_hz, old.frames + new.frames)


class HealthySpectra:
    """Averages one channel's summaries while they are learned into a reference, for each operating state.

    A reference that an earlier release has learned has no spectra. The first calm summaries of a run stand in for it.
    """

    def __init__(self) -> None:
        self._means: dict[str, _Mean] = {}
        self._done: set[str] = set()

    def add(self, time_s: float, analysis: Analysis, channel: Channel) -> MachineSpectra | None:
        """Returns the mean once its reference is complete. Before that, nothing is known to be healthy."""
        learning, name, state = analysis.learning, analysis.operating_state, channel.state
        machine, shaft_hz = channel.machine_settings, analysis.summary.shaft_hz
        measured = shaft_hz != machine.shaft_hz({}) and not isinstance(machine.rpm, str)  # and not merely given
        calm = not (state.stage or state.defect or state.zone in ("C", "D"))
        if name is None or not analysis.acceleration or not (learning or (calm and name not in self._done)):
            return None
        mean = self._means.pop(name, None)
        if mean is None or (learning and learning.points == 1):
            mean = _Mean()
        mean.add(_parts(analysis), shaft_hz if measured else None)
        if learning.points < learning.size if learning else mean.count < PRESUMED_POINTS:
            self._means = dict([*self._means.items(), (name, mean)][-MOST_MEANS:])
            return None
        self._done.add(name)
        spectra = replace(
            machine_spectra(time_s, analysis, mean.parts), stretched_to_hz=mean.shaft_hz if machine.tacho else None
        )
        return replace(spectra, role="healthy" if learning else "presumed", summaries=mean.count, defect=None)


def healthy_of(records: list[MachineSpectra]) -> dict[str | None, MachineSpectra]:
    """By operating state: the last that was learned, or else the first that was presumed."""
    presumed = {each.operating_state: each for each in reversed(records) if each.role == "presumed"}
    return presumed | {each.operating_state: each for each in records if each.role == "healthy"}
