"""An autoencoder in an ONNX file: loading it, and what can be asked of it."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from agent.detection.spans import runs
from agent.errors import UsageError
from drivers.source import Samples

FORMAT = 1
FORMAT_KEY, RATE_KEY, CALIBRATION_KEY = "vibgate.format", "vibgate.rate_hz", "vibgate.calibration"
SHORTEST_WINDOW, LONGEST_WINDOW = 16, 4096
RATE_TOLERANCE = 0.01  # devices run a little off their nominal rate

Floats = NDArray[np.float64]


class Autoencoder:
    """Windows of samples in, their reconstructions out. Raises UsageError for a file that cannot do that."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._session = self._open()
        self._input, self._shape, self._one_at_a_time = self._signature()
        self.window = math.prod(self._shape)
        if (version := self._number(FORMAT_KEY) or FORMAT) > FORMAT:
            raise self._refusal(f"its format is {version:g} and this vibgate reads {FORMAT}; upgrade, or train again")
        self.rate_hz = self._number(RATE_KEY)
        self.calibration = self._number(CALIBRATION_KEY) or 1.0  # a factor on the threshold
        self._try_out()

    def require_rate(self, rate_hz: float) -> None:
        if self.rate_hz and abs(rate_hz / self.rate_hz - 1) > RATE_TOLERANCE:
            raise self._refusal(
                f"it was trained at a sample rate of {self.rate_hz:g} Hz and the signal has {rate_hz:g} Hz; "
                "train one at that rate"
            )

    def window_errors(self, windows: NDArray[Any]) -> Samples:
        """Each row less its reconstruction; NaN where that overflows."""
        given = np.ascontiguousarray(windows, np.float32)
        batches = given.reshape(len(given) if self._one_at_a_time else 1, -1, *self._shape)
        rebuilt = [self._session.run(None, {self._input: batch})[0] for batch in batches]
        errors = given - np.concatenate(rebuilt).reshape(given.shape)
        errors[np.isinf(errors)] = np.nan
        return errors

    def errors(self, samples: Samples) -> Samples:
        """Each sample's error, from the window that it is most central in. NaN where no whole window holds it."""
        errors = np.full(len(samples), np.nan, np.float32)
        window, hop, rim = self.window, self.window // 2, self.window // 4
        for start, end in runs(np.isfinite(samples)).tolist():
            if end - start >= window:
                windows = sliding_window_view(samples[start:end], window)
                found = self.window_errors(np.concatenate([windows[::hop], windows[-1:]]))
                middles = found[:-1, rim : rim + hop].ravel()
                errors[start : start + rim] = found[0, :rim]
                errors[end - window + rim : end] = found[-1, rim:]
                errors[start + rim : start + rim + len(middles)] = middles
        return errors

    def linearise(self, window: Samples, places: NDArray[np.intp]) -> tuple[Floats, Floats]:
        """A window's errors, and how they move with the sample at each place: one column a place."""
        nudged = np.tile(window, (len(places) + 1, 1))
        rows = np.arange(len(places))
        nudged[rows, places] += max(0.05 * window.std(dtype=float), 1e-5 * float(np.abs(window).max()), 1e-30)
        steps = nudged[rows, places].astype(float) - window[places]
        errors = np.nan_to_num(self.window_errors(nudged)).astype(float)
        return errors[-1], np.nan_to_num((errors[:-1] - errors[-1]).T / steps, posinf=0, neginf=0)

    def repair(self, window: Samples, places: NDArray[np.intp]) -> Samples:
        """Move the samples at these places to the values that the model reconstructs as themselves."""
        repaired = window.copy()
        for _ in range(3):  # Newton's method
            errors, slopes = self.linearise(repaired, places)
            repaired[places] -= np.linalg.lstsq(slopes[places], errors[places], rcond=1e-5)[0]
        return repaired

    def _refusal(self, cause: str) -> UsageError:
        return UsageError(f"cannot use the autoencoder model {self._path}: {cause}")

    def _open(self) -> Any:
        try:
            self._path.open("rb").close()
        except OSError as error:
            raise self._refusal(error.strerror or str(error)) from error
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # read at import, and on by default
        try:
            import onnxruntime
        except ImportError as error:
            raise self._refusal("onnxruntime is not installed; on ARM it needs a 64-bit system") from error
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.enable_cpu_mem_arena = options.enable_mem_pattern = False  # both hold on to memory
        options.log_severity_level = 4  # its errors reach the user as ours
        try:
            return onnxruntime.InferenceSession(str(self._path), options, providers=["CPUExecutionProvider"])
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise self._refusal(f"it is broken, or not an ONNX file ({_gist(error)})") from error

    def _signature(self) -> tuple[str, tuple[int, ...], bool]:
        inputs = self._session.get_inputs()
        if len(inputs) == 1 and inputs[0].type == "tensor(float)" and len(inputs[0].shape) >= 2:
            batch, *shape = inputs[0].shape
            if all(isinstance(size, int) for size in shape) and (batch == 1 or not isinstance(batch, int)):
                window = math.prod(shape)
                if window == max(shape) and SHORTEST_WINDOW <= window <= LONGEST_WINDOW:
                    return inputs[0].name, tuple(shape), batch == 1
        found = " and ".join(f"{each.type} {each.shape}" for each in inputs) or "nothing"
        raise self._refusal(
            f"it must take one float32 input of shape [batch, window], with a fixed window of {SHORTEST_WINDOW} "
            f"to {LONGEST_WINDOW} samples, and it takes {found}"
        )

    def _number(self, key: str) -> float | None:
        text = self._session.get_modelmeta().custom_metadata_map.get(key)
        if text is None:
            return None
        try:
            number = float(text)
        except ValueError:
            number = math.nan
        if not 0 < number < math.inf:
            raise self._refusal(f"its metadata {key} must be a positive number, not {text!r}")
        return number

    def _try_out(self) -> None:
        shape = (1 if self._one_at_a_time else 3, *self._shape)
        probe = np.sin(np.arange(math.prod(shape), dtype=np.float32)).reshape(shape)
        try:
            rebuilt = np.asarray(self._session.run(None, {self._input: probe})[0])
        except Exception as error:
            raise self._refusal(f"it fails on a test signal ({_gist(error)})") from error
        if rebuilt.shape != shape or rebuilt.dtype != np.float32:
            raise self._refusal(
                f"its output must be like its input, float32 of shape {list(shape)}, "
                f"and it is {rebuilt.dtype} of shape {list(rebuilt.shape)}"
            )
        if not np.isfinite(rebuilt).all():
            raise self._refusal("it turns a test signal into NaN or infinity")


def _gist(error: Exception) -> str:
    return " ".join(str(error).rpartition(" : ")[2].rpartition(" failed:")[2].split())[:200]
