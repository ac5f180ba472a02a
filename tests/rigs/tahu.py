"""Eclipse Tahu's JavaScript decoder of Sparkplug payloads, from the npm package that `make test` installs."""

import json
import os
import subprocess
import sys
from pathlib import Path

MODULES = Path(sys.prefix, "tahu", "node_modules")
SCRIPT = """
const tahu = require("sparkplug-payload").get("spBv1.0");
const payloads = JSON.parse(require("fs").readFileSync(0)).map(hex => tahu.decodePayload(Buffer.from(hex, "hex")));
console.log(JSON.stringify(payloads, (key, value) => value && value.toNumber ? value.toNumber() : value));
"""


def decode(payloads):
    assert MODULES.is_dir(), "Tahu's decoder is not installed: `make test` installs it"
    given, environment = json.dumps([each.hex() for each in payloads]), os.environ | {"NODE_PATH": str(MODULES)}
    done = subprocess.run(["node", "-e", SCRIPT], input=given, env=environment, stdout=subprocess.PIPE, text=True)
    assert done.returncode == 0
    return json.loads(done.stdout)
