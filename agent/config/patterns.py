"""The `patterns` section."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from drivers.settings import Settings


class PatternSettings(Settings, frozen=True):
    model: Annotated[Path | None, Meta(description="The model that `vibgate train patterns` wrote.")] = None
    record: Annotated[
        bool, Meta(description="Keep the rows in the state folder, to train on. At most 64 MiB are kept.")
    ] = False

    def __post_init__(self) -> None:
        if self.model is None and not self.record:
            raise ValueError("give `model` to judge the readings, `record: true` to keep them for training, or both")
