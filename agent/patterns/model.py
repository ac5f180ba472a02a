"""The model file: versioned JSON, checked in full when it is read."""

from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta

from agent.errors import UsageError
from agent.patterns.columns import LEVELS, Dimension, SensorColumn
from agent.patterns.estimate import Estimator, Gaussian
from agent.patterns.fragments import context_names, driver_count
from agent.patterns.lattice import Context
from agent.patterns.sequential import ABSENT, FIELDS, Patterns
from agent.storage import write_atomically

FORMAT = "vibgate patterns"
VERSION = 1
MAX_BYTES = 64 << 20
MAX_CONTEXT_COLUMNS = 8
MAX_SENSORS = 256


class ModelHeader(msgspec.Struct):
    format: str = ""
    version: int = 0


class ContextClass(msgspec.Struct):
    """What is normal in one context that the history has met."""

    context: Context
    shifts: list[int]  # a few of the journeys, or parts of them, that it was met in
    patterns: list[Annotated[int, Meta(ge=ABSENT, lt=2 * MAX_SENSORS)]]  # FIELDS numbers each
    percents: list[Annotated[int, Meta(ge=1, le=100)]]  # the support of each

    @property
    def table(self) -> Patterns:
        return np.array(self.patterns, np.int16).reshape(-1, FIELDS)


class Model(ModelHeader, kw_only=True):
    """A trained model. Its patterns have two columns for each sensor: first all levels, then all offsets."""

    dimensions: Annotated[list[Dimension], Meta(max_length=MAX_CONTEXT_COLUMNS + 1)]
    sensors: Annotated[list[SensorColumn], Meta(min_length=1, max_length=MAX_SENSORS)]
    gaussian: Gaussian
    classes: list[ContextClass]

    @property
    def columns(self) -> list[str]:
        return [dimension.name for dimension in self.dimensions] + [sensor.name for sensor in self.sensors]

    @property
    def components(self) -> dict[str, list[int]]:
        members: dict[str, list[int]] = {}
        for place, sensor in enumerate(self.sensors):
            members.setdefault(sensor.component, []).append(place)
        return members

    def estimator(self) -> Estimator:
        return Estimator(self.gaussian, self.components.values())


def save_model(model: Model, path: Path) -> None:
    """Write it atomically, so that a running service never sees half a file."""
    write_atomically(path, msgspec.json.encode(model))


def load_model(path: Path) -> Model:
    try:
        with path.open("rb") as file:
            text = file.read(MAX_BYTES + 1).removeprefix(b"\xef\xbb\xbf")
        if len(text) > MAX_BYTES:
            raise ValueError(f"it is over {MAX_BYTES >> 20} MiB")
        header = msgspec.json.decode(text, type=ModelHeader)
        if header.format != FORMAT:
            raise ValueError("it was not written by `vibgate train patterns`")
        if header.version != VERSION:
            raise ValueError(f"it has version {header.version}, and this vibgate reads {VERSION}; train it again")
        model = msgspec.json.decode(text, type=Model)
        _check(model)
    except OSError as error:
        raise UsageError(f"{path}: cannot read the patterns model: {error.strerror}") from error
    except (ValueError, RecursionError, msgspec.DecodeError) as error:
        raise UsageError(f"{path}: not a usable patterns model: {error}") from error
    return model


def _check(model: Model) -> None:
    gaussian, sensors = model.gaussian, len(model.sensors)
    size = driver_count(model.dimensions) + sensors
    lengths = {len(gaussian.mean), len(gaussian.covariance), *map(len, gaussian.covariance)}
    if lengths != {size} or {len(gaussian.sensor_scales), len(gaussian.component_scales)} != {sensors}:
        raise ValueError("`gaussian` does not match its columns")
    covariance = np.array(gaussian.covariance)
    if not np.allclose(covariance, covariance.T) or not np.linalg.eigvalsh(covariance)[0] > 0:
        raise ValueError("`gaussian` holds no valid covariance")
    if not model.classes:
        raise ValueError("it has no patterns")
    for place, known in enumerate(model.classes):
        if (
            len(known.context) != len(context_names(model.dimensions))
            or len(known.patterns) != FIELDS * len(known.percents)
            or ((table := known.table) >= [2 * sensors] * 2 + [LEVELS] * 4).any()
            or (table[:, :2] < 0).any()
        ):
            raise ValueError(f"class {place} does not match its columns")
