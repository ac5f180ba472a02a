"""How to install one of vibgate's optional extras, from wherever it runs."""

import os
import shlex
import sys
from pathlib import Path

_SERVICE_HOME = ("opt", "vibgate")  # the environment that systemd/install.sh makes


def install_advice(extra: str) -> str:
    """A clause such as "in vibgate's folder, run ...". A bare `pip` may be the system's, which refuses or misses."""
    if (in_image := os.environ.get("VIBGATE_IMAGE_EXTRAS")) is not None:  # the Containerfile sets it
        extras = ",".join(filter(None, [in_image, extra]))
        command = f"podman build --format docker --build-arg EXTRAS={extras} --tag vibgate . and use the new image"
    elif Path(sys.prefix).parts[-2:] == _SERVICE_HOME:
        command = f"sudo systemd/install.sh --extras {extra}"
    elif sys.prefix != sys.base_prefix:
        command = f"{shlex.quote(sys.executable)} -m pip install '.[{extra}]'"
    else:
        command = f"python3 -m venv .venv && .venv/bin/pip install '.[{extra}]', and then use .venv/bin/vibgate"
    return f"in vibgate's folder, run {command}"
