"""The `detection` section, and the part of it that one machine may set for itself."""

from pathlib import Path
from typing import Annotated, Literal

import msgspec
from msgspec import UNSET, Meta, UnsetType

from drivers.settings import Settings


class AutoencoderSettings(Settings, frozen=True):
    model: Annotated[Path, Meta(description="The ONNX file that `vibgate train autoencoder` wrote.")]


# Gaps and flatlines are missing from it: there are no samples to keep.
KeptKind = Literal["clipping", "dropout", "drift", "shock", "spike", "interference", "other"]

Scorers = Annotated[
    tuple[Literal["wmlof", "iforest"], ...],
    Meta(description="One must find a segment abnormal. `[]` cuts only gaps, flatlines and hard clipping."),
]
Sensitivity = Annotated[
    float,
    Meta(ge=0.25, le=4, description="Lower it for fewer false events. Above 1, it helps only on slow sensors."),
]
WindowMs = Annotated[float, Meta(ge=2, le=100, description="The length of a frame, which has at least 16 samples.")]
Subsample = Annotated[int, Meta(ge=16, le=256, description="The windows that grow each isolation tree.")]
Keep = Annotated[
    tuple[KeptKind, ...], Meta(description="Kinds that are the machine's own. They are neither cut nor reported.")
]
OptionalAutoencoder = Annotated[
    AutoencoderSettings | None, Meta(description="A learned waveform, which finds single bad samples.")
]


class DetectionSettings(Settings, frozen=True):
    scorers: Scorers = ("wmlof", "iforest")
    sensitivity: Sensitivity = 1.0
    window_ms: WindowMs = 10.0
    subsample: Subsample = 64
    autoencoder: OptionalAutoencoder = None
    keep: Keep = ()


class DetectionOverrides(Settings, frozen=True):
    """A key that is left out comes from the `detection` section."""

    scorers: Scorers | UnsetType = UNSET
    sensitivity: Sensitivity | UnsetType = UNSET
    window_ms: WindowMs | UnsetType = UNSET
    subsample: Subsample | UnsetType = UNSET
    autoencoder: OptionalAutoencoder | UnsetType = UNSET
    keep: Keep | UnsetType = UNSET

    def applied_to(self, general: DetectionSettings) -> DetectionSettings:
        given = {key: value for key, value in msgspec.structs.asdict(self).items() if value is not UNSET}
        return msgspec.structs.replace(general, **given)
