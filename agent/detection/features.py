"""What describes one frame of about 10 ms: time statistics and wavelet-packet band energies."""

import math
from functools import cache

import numpy as np

# The columns of a frame. All but MEAN, HIGH and LOW are logarithms or ratios, which a gain can only shift.
HIGH, LOW = 0, 1  # the largest and the smallest sample
MEAN = 2
POWER = 3  # log variance
LEVEL = 4  # mean log band energy: unlike POWER, it sees the weak bands
CREST, KURTOSIS, MEAN_FREQUENCY = 5, 6, 7
LAGS = 12
ECHO = slice(8, 8 + LAGS)  # autocorrelation: it resolves lines that share a band
SHAPE = slice(ECHO.stop, None)  # log band energies less LEVEL, from low to high frequency

# The low-pass of the wavelet sym4. It is near-symmetric, so that every band lags alike.
SYM4 = (
    0.0322231006,
    -0.0126039673,
    -0.0992195436,
    0.2978577956,
    0.8037387518,
    0.4976186676,
    -0.0296355276,
    -0.0757657148,
)
SHORTEST_FRAME = 16  # samples


@cache
def packet_filters(levels: int) -> np.ndarray:
    """The wavelet-packet tree as one filter per band, in frequency order: (taps, bands)."""
    low = np.array(SYM4)
    high = low[::-1] * (-1) ** np.arange(len(low))
    filters = [np.ones(1)]
    for level in range(levels):
        spread = np.zeros((2, (len(low) - 1) * 2**level + 1))
        spread[:, :: 2**level] = low, high
        # Downsampling mirrors every other band, so its halves change places.
        filters = [np.convolve(f, half) for i, f in enumerate(filters) for half in spread[:: -1 if i % 2 else 1]]
    return np.array(filters, np.float32).T.copy()


class Framer:
    """Turns `count * length + 2 * reach` samples into `count` rows of features."""

    def __init__(self, rate_hz: float, window_ms: float) -> None:
        wanted = max(rate_hz * window_ms / 1000, SHORTEST_FRAME)
        levels = 4 if wanted >= 96 else 3 if wanted >= 32 else 2
        self.bands = 2**levels
        self.length = round(wanted / self.bands) * self.bands
        self.width = SHAPE.start + self.bands
        self._filters = packet_filters(levels)
        self._lead = (len(self._filters) - self.bands + 1) // 2
        self.reach = max(self._lead, LAGS)
        self._averager = np.full(self.length, 1 / self.length, np.float32)
        self._band_averager = self._averager[: self.length // self.bands] * self.bands
        self._frequencies = ((np.arange(self.bands) + 0.5) / self.bands).astype(np.float32)

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        count = (len(samples) - 2 * self.reach) // self.length
        inner, starts = samples[self.reach :][: count * self.length], np.arange(0, count * self.length, self.length)
        rows = np.empty((count, self.width), np.float32)
        rows[:, HIGH], rows[:, LOW] = np.maximum.reduceat(inner, starts), np.minimum.reduceat(inner, starts)

        # Centred and scaled first, so that float32 holds fourth powers in any unit and on any offset.
        high = rows[:, HIGH].astype(float)
        ends, spans = high + rows[:, LOW], high - rows[:, LOW]
        centre, scale = np.float32(ends.sum() / 2 / count), float(high.max() - rows[:, LOW].min()) or 1.0
        scaled, wildest = samples - centre, min(1e4 * scale, 1e38)
        for beside in (scaled[: self.reach], scaled[-self.reach :]):  # the frames' own extremes say nothing of these
            np.maximum(np.minimum(beside, wildest), -wildest, out=beside)
        scaled *= np.float32(1 / max(scale, 1e-30))
        frames = scaled[self.reach : self.reach + count * self.length].reshape(count, self.length)
        mean = frames @ self._averager
        energies = self._band_energies(scaled, count)
        # From here on, one more array of the samples' size is enough. Fresh memory costs more than the arithmetic.
        swing = frames - mean[:, None]
        floor = self._floor(scaled, spans)
        variance = np.vecdot(swing, swing) / np.float64(self.length) + floor
        rows[:, ECHO] = self._echoes(scaled, swing, variance)
        squares = np.square(swing, out=swing)
        energies = energies + (1e-7 * variance + floor)[:, None]

        logs = np.log(energies)
        level = logs.sum(axis=1) / self.bands
        rows[:, MEAN] = mean * np.float64(scale) + centre
        rows[:, POWER] = np.log(variance * scale**2)
        rows[:, LEVEL] = level + 2 * math.log(scale)
        rows[:, CREST] = np.log1p(spans / scale / np.sqrt(variance))
        rows[:, KURTOSIS] = np.log1p(np.vecdot(squares, squares) / self.length / variance**2)
        rows[:, MEAN_FREQUENCY] = energies @ self._frequencies / energies.sum(axis=1)
        rows[:, SHAPE] = logs - level[:, None]
        return rows

    def _echoes(self, samples: np.ndarray, swing: np.ndarray, variance: np.ndarray) -> np.ndarray:
        earlier = _windows(samples, self.reach - LAGS, (len(swing), LAGS, self.length), (self.length, 1, 1))
        echoes = np.vecdot(earlier, swing[:, None, :]) / (variance * self.length)[:, None]
        return np.minimum(np.maximum(echoes, -1.5), 1.5)

    def _band_energies(self, samples: np.ndarray, count: int) -> np.ndarray:
        # One matrix product for each place in a frame: its windows do not overlap, so BLAS needs no copy.
        shape = self.length // self.bands, count, len(self._filters)
        windows = _windows(samples, self.reach - self._lead, shape, (self.bands, self.length, 1))
        coefficients = (windows if self.length >= shape[2] else windows.copy()) @ self._filters
        lowest = coefficients[:, :, 0]
        lowest -= self._band_averager @ lowest  # a bias is MEAN's business
        coefficients *= coefficients
        return (self._band_averager @ coefficients.reshape(shape[0], -1)).reshape(count, self.bands)

    def _floor(self, samples: np.ndarray, spans: np.ndarray) -> np.ndarray | float:
        """The variance given to a frame in which a coarse sensor did not move: that of a single step."""
        if spans.all():
            return 1e-18
        steps = np.abs(np.diff(samples))
        return np.where(spans, 0, float(steps[steps > 0].min(initial=1.0)) ** 2 / self.length) + 1e-18


def _windows(samples: np.ndarray, first: int, shape: tuple[int, ...], hops: tuple[int, ...]) -> np.ndarray:
    """A view in which windows overlap. Unlike `as_strided`, it is quick and checks its bounds."""
    size = samples.itemsize
    return np.ndarray(shape, samples.dtype, samples.data, first * size, [hop * size for hop in hops])
