"""Tells a change of speed without a speed reading: the machine's lines move together, and wear moves none."""

import math

import numpy as np

from agent.condition.spectrum import TINY, Spectrum
from agent.detection.judged import Learned
from agent.detection.spans import runs
from drivers.source import Samples

# On a logarithmic frequency axis, a change of speed is a shift. The axis spans three decades below its top.
TOP_HZ, POINTS, STEP = 4000.0, 1000, 0.007
AXIS = np.exp(STEP * np.arange(1 - POINTS, 1))
MOST_STEPS = 105  # half to twice the speed
SHAPE = (2, 2, POINTS)  # of acceleration and envelope, the logarithms of the power and of its floor
LOWEST_BIN = 3
ALL_OF, THEN_EVERY = 24, 4  # summaries give the reference's mean: the first so many, and then every fourth
RECENT = 3  # summaries that are averaged
NOISE, HIGHEST = 0.7, 3.0  # natural logarithms of power: a smaller difference is chance, and a larger counts no more
LEAST_LINES = 4.0  # the sum of the squares of these logarithms, below which a spectrum has too few lines to tell
LEAST_GONE = 0.08  # of the reference's lines
LEAST_FIT, LEAST_FIT_TO_STAY = 0.6, 0.4
SECOND_LINE = 0.08  # its share of the fit; one line alone fits any other
CLEAR_DB, FEWEST_CLEAR, IN_PLACE = 12.0, 3, 0.01  # while so many clear lines all stay, the speed is the same


class LineShift:
    """Compares recent spectra with a mean over the first `size`.

    Lines that stay, such as the mains and resonances, are left out. Those that are gone must match those that are new
    at one common ratio. It sees nothing in a machine without lines, or whose speed varied all through the reference.
    """

    def __init__(self, rate_hz: float, size: int) -> None:
        self._top = min(TOP_HZ / rate_hz, 0.5)  # as a share of the rate, so that correcting the rate moves nothing
        self._size = size
        self._count = 0
        self._usual = np.zeros(SHAPE, np.float32)
        self._recent: np.ndarray | None = None
        self._clear_hz: list[np.ndarray] = []  # for each spectrum, its clear lines at the reference's speed
        self.speed_ratio = 1.0  # to the reference's speed; 1 where it cannot be told

    @property
    def complete(self) -> bool:
        return self._count >= self._size

    def add(self, acceleration: Spectrum, envelope: Spectrum | None, rate_hz: float, *, rising: bool) -> None:
        """While the levels are `rising`, a change of speed is looked for even if the clear lines have stayed."""
        spectra = [acceleration, envelope] if envelope else [acceleration]
        if self.speed_ratio == 1 and not rising and self._stay_in(spectra):
            return
        weight = 1 if self._count < ALL_OF else THEN_EVERY
        if not self.complete and (self._count + 1) % weight:
            self._count += 1
            return
        bins = self._top * rate_hz / acceleration.bin_hz * AXIS
        latest = np.zeros(SHAPE, np.float32)
        latest[0] = _resampled(acceleration, bins)
        if envelope:
            latest[1] = _resampled(envelope, bins)
        recent = latest if self._recent is None else latest + (self._recent - latest) * (1 - 1 / RECENT)
        self._recent = recent.astype(np.float16)
        if self.complete:
            # Where the axis is finer than the spectrum, a line covers many points, and must not count many times.
            weights = np.sqrt(np.minimum(bins * STEP, 1) * (bins >= LOWEST_BIN)).astype(np.float32)
            self.speed_ratio = _ratio(self._usual, recent, weights, self.speed_ratio)
        else:
            self._count += 1
            self._usual += (latest - self._usual) * weight / self._count
        if self.complete and self.speed_ratio == 1 and not self._clear_hz:
            self._clear_hz = [each.tones.hz[each.tone_heights_db > CLEAR_DB] for each in spectra]

    def _stay_in(self, spectra: list[Spectrum]) -> bool:
        if len(spectra) != len(self._clear_hz) or sum(map(len, self._clear_hz)) < FEWEST_CLEAR:
            return False
        return all(
            (each.tones.hz.searchsorted(hz * (1 - IN_PLACE)) < each.tones.hz.searchsorted(hz * (1 + IN_PLACE))).all()
            for each, hz in zip(spectra, self._clear_hz, strict=True)
        )

    def learned(self) -> Learned:
        return {"lines": self._usual.copy(), "lines_count": np.array([self._count, self._size])} if self._count else {}

    def restore(self, learned: Learned) -> None:
        """A reference without spectra gets them from the next summaries."""
        if "lines" in learned:
            if learned["lines"].shape != SHAPE or not np.isfinite(learned["lines"]).all():
                raise ValueError("the degradation reference is damaged: it has impossible spectra")
            self._usual = learned["lines"].astype(np.float32)
            self._count, size = learned["lines_count"].tolist()
            self._size = size if self._count >= size else self._size


def _resampled(spectrum: Spectrum, bins: np.ndarray) -> np.ndarray:
    """The logarithms of the mean power around each of `bins`, and of the floor there."""
    power = spectrum.power[: int(bins[-1] * (1 + STEP)) + 2]
    half_widths = np.maximum(bins * STEP, 1) / 2
    edges, sums = np.arange(len(power)) + 0.5, np.cumsum(power)
    means = (np.interp(bins + half_widths, edges, sums) - np.interp(bins - half_widths, edges, sums)) / half_widths / 2
    floor = spectrum.floor_at(bins)
    return np.log(np.array([np.maximum(means, floor / 10), floor]) / spectrum.bin_hz + TINY)


def _ratio(usual: Samples, recent: Samples, weights: Samples, last_ratio: float) -> float:
    def lines(heights: Samples) -> Samples:
        return np.clip(heights - NOISE, 0, HIGHEST) * weights

    def strength(rows: Samples) -> Samples:
        return np.einsum("ij,ij->i", rows, rows)

    before, now = usual[:, 0] - usual[:, 1], recent[:, 0] - recent[:, 1]
    gone, new = lines(before - np.maximum(now, 0)), lines(now - np.maximum(before, 0))
    # Wear may bury a line under noise, but it takes no power away.
    lost = np.minimum(gone, lines(usual[:, 0] - recent[:, 0] + NOISE))
    if (strength(lost) < LEAST_GONE * np.maximum(strength(lines(before)), LEAST_LINES)).all():
        return 1.0
    gone /= np.sqrt(np.maximum(strength(gone), LEAST_LINES) * np.maximum(strength(new), LEAST_LINES))[:, None]
    new = np.pad(new, ((0, 0), (MOST_STEPS, MOST_STEPS)))
    fits = np.array([np.correlate(new_row, gone_row) for new_row, gone_row in zip(new, gone, strict=True)])
    # Two fair fits at the same ratio are worth a good one.
    fit = np.hypot(*fits)
    best = int(fit.argmax())
    products = (gone * new[:, best : best + POINTS]).sum(axis=0)
    shares = sorted(float(products[start:end].sum()) for start, end in runs(products > 0))
    ratio = math.exp(STEP * (best - MOST_STEPS))
    least_fit = LEAST_FIT_TO_STAY if math.isclose(ratio, last_ratio, rel_tol=3 * STEP) else LEAST_FIT
    if fit[best] < least_fit or len(shares) < 2 or shares[-2] < SECOND_LINE * sum(shares):
        return 1.0
    return ratio
