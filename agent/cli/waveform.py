"""`vibgate waveform`: save the latest samples of a channel as a WAV file."""

import base64
from argparse import ArgumentParser, Namespace
from pathlib import Path

from msgspec.structs import replace

from agent.cli.targets import add_target_options, replies, report
from agent.errors import UsageError
from agent.float_wav import wav_header
from agent.messages.command import Reply

SAMPLE_BYTES = 4
LONGEST_STEM_BYTES = 200


def add_arguments(parser: ArgumentParser) -> None:
    add_target_options(parser)
    parser.add_argument("--folder", type=Path, default=Path(), help="where CHANNEL-TIME.wav goes; by default, here")


def run(args: Namespace) -> int:
    if not args.folder.is_dir():
        raise UsageError(f"--folder: there is no folder {args.folder}")
    return report(_saved(reply, args.folder) for reply in replies(args, "waveform"))


def _saved(reply: Reply, folder: Path) -> Reply:
    if not (reply.samples and reply.rate_hz and reply.channel):
        return reply
    samples, moment = base64.b64decode(reply.samples), reply.time.replace("-", "").replace(":", "")
    stem = reply.channel.encode()[:LONGEST_STEM_BYTES].decode(errors="ignore")
    path = folder / f"{stem}-{moment}.wav"
    with path.open("xb") as file:
        file.write(wav_header(1, len(samples) // SAMPLE_BYTES, round(reply.rate_hz)) + samples)
    unit = f"in {reply.unit}" if reply.unit else "without a unit"
    return replace(reply, reason=f"{path}: {reply.reason} The samples are {unit}, at {reply.rate_hz:g} Hz.")
