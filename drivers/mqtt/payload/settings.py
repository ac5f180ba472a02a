"""The keys of an `mqtt` source that say how its payloads are laid out."""

from typing import Annotated, Literal

from msgspec import Meta, field

from drivers.mqtt.payload.binary import NumberFormat, NumberType
from drivers.mqtt.payload.json_paths import JsonPath
from drivers.settings import Settings
from drivers.source import SourceSettings

# What a message can say of its samples. `paths` has a key for each.
# fmt: off
Fact = Literal[
    "seq", "first", "time", "rate", "interval", "interval_ms", "interval_us", "scale", "length",
    "device", "capture", "part", "parts", "offset", "total",
]
# fmt: on
INTERVALS_PER_S = {"interval": 1.0, "interval_ms": 1e3, "interval_us": 1e6}
ByteCount = Annotated[int, Meta(ge=0, le=65_536)]
Path = JsonPath | None


class JsonPaths(Settings, frozen=True):
    """Where a JSON payload keeps each thing."""

    samples: Annotated[
        JsonPath | list[JsonPath],
        Meta(description="The samples: one path for all channels, or one for each. It may lead to a single number."),
    ] = "samples"
    seq: Annotated[JsonPath, Meta(description="A count of messages. A message need not have it.")] = "seq"
    first: Annotated[Path, Meta(description="A count of samples: the number of the message's first one.")] = None
    time: Annotated[
        Path, Meta(description="The time of the first sample: ISO 8601, or s, ms, µs or ns since 1970.")
    ] = None
    rate: Annotated[Path, Meta(description="The sample rate, in Hz.")] = None
    interval: Annotated[Path, Meta(description="The time from one sample to the next, in seconds.")] = None
    interval_ms: Annotated[Path, Meta(description="The time from one sample to the next, in milliseconds.")] = None
    interval_us: Annotated[Path, Meta(description="The time from one sample to the next, in microseconds.")] = None
    scale: Annotated[Path, Meta(description="A factor on top of each channel's `scale`.")] = None
    length: Annotated[Path, Meta(description="How many samples of each channel are valid. The rest is padding.")] = None
    device: Annotated[Path, Meta(description="The sender's name, which makes the source a fleet.")] = None
    capture: Annotated[Path, Meta(description="What tells one capture's pieces from the next one's.")] = None
    part: Annotated[Path, Meta(description="The number of this piece of a capture.")] = None
    parts: Annotated[Path, Meta(description="How many pieces the capture has.")] = None
    offset: Annotated[Path, Meta(description="Where this piece begins in its capture, in samples or bytes.")] = None
    total: Annotated[Path, Meta(description="The capture's length, in the unit of `offset`.")] = None


class HeaderField(Settings, frozen=True):
    offset: Annotated[ByteCount, Meta(description="Bytes from the start of the message.")]
    format: Annotated[NumberFormat, Meta(description="The number's type and byte order, such as u32le.")]


class RecordLayout(Settings, frozen=True):
    """Binary records that hold more than one sample of each channel, such as a time or a temperature."""

    bytes: Annotated[int, Meta(ge=1, le=65_536, description="The size of one record, in bytes.")]
    offset: Annotated[ByteCount, Meta(description="Bytes before the first channel. The others follow it.")] = 0


class PayloadSettings(SourceSettings, kw_only=True, frozen=True):
    format: Annotated[
        Literal["json", "text", NumberFormat],
        Meta(description="json, text, or a binary type: i, u or f, then 8, 16, 24, 32 or 64 bits, then le or be."),
    ] = "json"
    encoding: Annotated[
        Literal["base64", "hex"] | None,
        Meta(description="The binary samples come as such text: at `paths.samples` in JSON, or as the whole payload."),
    ] = None
    paths: Annotated[JsonPaths, Meta(description="Where a JSON payload has each value.")] = JsonPaths()
    match: Annotated[
        dict[str, str], Meta(description="Takes only the JSON messages that have these values at these paths.")
    ] = field(default_factory=dict)
    header_bytes: Annotated[ByteCount, Meta(description="Bytes before the samples of each binary message.")] = 0
    header: Annotated[
        dict[Fact, HeaderField], Meta(description="The numbers to use from the header, under the keys of `paths`.")
    ] = field(default_factory=dict)
    footer_bytes: Annotated[ByteCount, Meta(description="Bytes after the samples, such as a checksum.")] = 0
    record: Annotated[RecordLayout | None, Meta(description="For binary records that hold other things too.")] = None
    planar: Annotated[bool, Meta(description="All of the first channel comes first, then all of the next.")] = False
    columns: Annotated[
        tuple[Annotated[int, Meta(ge=1)], ...],
        Meta(description="For rows of text or JSON that hold other things too: each channel's column, from 1."),
    ] = ()
    shift: Annotated[int, Meta(ge=0, le=63, description="The lowest bits of each integer, which are dropped.")] = 0
    bits: Annotated[
        Annotated[int, Meta(ge=2, le=64)] | None, Meta(description="How many bits above `shift` hold the sample.")
    ] = None
    zero: Annotated[
        float, Meta(description="The count that means no acceleration. It is subtracted before `scale`.")
    ] = 0

    def __post_init__(self) -> None:
        channels = len(self.channels)
        if sum(self.maps(fact) for fact in ("rate", *INTERVALS_PER_S)) > 1:
            raise ValueError("give the `rate` or one `interval`, not both")
        if isinstance(self.paths.samples, list) and len(self.paths.samples) != channels:
            raise ValueError(f"`paths.samples` has {len(self.paths.samples)} paths for {channels} channel(s)")
        if self.columns and len(self.columns) != channels:
            raise ValueError(f"`columns` has {len(self.columns)} entries for {channels} channel(s)")
        if self.format != "json" and not self.encoding and (self.match or self.paths != JsonPaths()):
            raise ValueError("`paths` and `match` are for the format json, or for JSON around an `encoding`")
        if self.planar and (self.record or self.columns or isinstance(self.paths.samples, list)):
            raise ValueError("`planar` does not go with `record`, `columns` or a path for each channel")
        if number := self.number_type:
            self._check_binary(number)
        else:
            for key in ("encoding", "header_bytes", "header", "footer_bytes", "record", "shift", "bits"):
                if getattr(self, key):
                    raise ValueError(f"`{key}` is for the binary formats, such as f32le and i16le")

    @property
    def number_type(self) -> NumberType | None:
        return None if self.format in ("json", "text") else NumberType.named(self.format)

    def maps(self, fact: str) -> bool:
        """Whether messages are expected to say this."""
        return fact in self.header or bool(getattr(self.paths, fact))

    def _check_binary(self, number: NumberType) -> None:
        if self.columns:
            raise ValueError("`columns` is for text and JSON; binary records take `record`")
        if self.record and self.record.offset + len(self.channels) * number.size > self.record.bytes:
            raise ValueError(f"{len(self.channels)} channel(s) from `record.offset` on do not fit into `record.bytes`")
        if isinstance(self.paths.samples, list) and (self.record or self.header_bytes or self.footer_bytes):
            raise ValueError("a path for each channel does not go with a header, a footer or a `record`")
        for fact, place in self.header.items():
            if (end := place.offset + NumberType.named(place.format).size) > self.header_bytes:
                raise ValueError(f"`header.{fact}` ends at byte {end}, and `header_bytes` is {self.header_bytes}")
        if (self.shift or self.bits) and (number.kind == "f" or self.shift + (self.bits or 2) > 8 * number.size):
            raise ValueError("`shift` and `bits` must fit into an integer `format`")
