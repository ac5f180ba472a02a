"""A day of signal through `vibgate run` under random faults. Fails on a hole in `seq` or an event left open.

The first half has restarts. The second is one process, so that a leak would show.
"""

import random
import resource
import signal
import tempfile
import time
from collections import Counter
from itertools import pairwise

from benchmarks.harness import parser, print_table
from benchmarks.running import Agent
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.service import first_arrivals
from tests.rigs.waiting import wait_until

RATE_HZ = 500
SPEED = 400  # at most: leaves the faults, which take real time, room to happen
FAULT_S = 0.5, 3.0


class Soak:
    def __init__(self, folder, broker, seed):
        self._folder, self._broker, self._random = folder, broker, random.Random(seed)
        self.faults = Counter()
        self._earlier_samples = 0
        self.agent = self._start()

    @property
    def hours(self):
        return (self._earlier_samples + self._samples()) / RATE_HZ / 3600

    def strike(self, restarts):
        outages = [self.broker_restart, self.silent_link, self.full_disk, self.reload]
        fault = self._random.choice(
            outages + ([self.kill_9, self.sigterm, self.kill_9_in_an_outage] if restarts else [])
        )
        self.faults[fault.__name__.replace("_", " ")] += 1
        fault()
        self._linger()

    def broker_restart(self):
        self._broker.stop()
        self._linger()
        self._broker.start()

    def silent_link(self):
        self._broker.freeze()
        self._linger()
        self._broker.thaw()

    def full_disk(self):
        limits = resource.prlimit(self.agent.process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        wait_until(lambda: self.agent.health().outbox.warning, "the outbox to go to memory")
        self._linger()
        resource.prlimit(self.agent.process.pid, resource.RLIMIT_FSIZE, limits)
        wait_until(
            lambda: not self.agent.health().outbox.warning,
            lambda: f"the outbox to return to disk: {self.agent.health().outbox}\n{self.agent.stderr[-4000:]}",
        )

    def reload(self):
        self.agent.process.send_signal(signal.SIGHUP)

    def kill_9(self):
        self._restart(signal.SIGKILL)

    def sigterm(self):
        self._restart(signal.SIGTERM)

    def kill_9_in_an_outage(self):
        self._broker.stop()
        self._linger()
        self.kill_9()
        self._broker.start()

    def _samples(self):
        return self.agent.health().channels["pump"].samples

    def _linger(self):
        time.sleep(self._random.uniform(*FAULT_S))

    def _restart(self, how):
        self._earlier_samples += self._samples()
        self.agent.process.send_signal(how)
        assert self.agent.process.wait() == (0 if how == signal.SIGTERM else -how)
        self.agent = self._start()

    def _start(self):
        source = {"type": "simulator", "rate": RATE_HZ, "speed": SPEED, "fault_every_s": 120, "channels": ["pump"]}
        return Agent(self._folder, self._broker, source | {"seed": self._random.randrange(1 << 30)})


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--hours", type=float, default=24)
    arguments.add_argument("--seed", type=int, default=0)
    args = arguments.parse_args()
    with tempfile.TemporaryDirectory() as folder, Mosquitto() as broker:
        heard, soak, resident = broker.subscribe(), Soak(folder, broker, args.seed), []
        try:
            while (hours := soak.hours) < args.hours:
                if hours > 0.55 * args.hours:
                    resident.append((hours, soak.agent.resident_mib()))
                soak.strike(restarts=hours < args.hours / 2)
            resident.append((hours, soak.agent.resident_mib()))
            wait_until(lambda: soak.agent.health().outbox.pending < 100, "the backlog to drain")
            statuses = len(heard.on("vibgate/+/status"))
            soak.agent.process.terminate()
            assert soak.agent.process.wait() == 0
        finally:
            soak.agent.process.kill()
        farewell = wait_until(lambda: [s for s in heard.json("vibgate/+/status")[statuses:] if not s["online"]])[-1]
        numbered = [message for message in heard.json("vibgate/+/+/+") if "seq" in message]
        arrived = first_arrivals(heard)
    events = {message["event"]: message["state"] for message in numbered if message["type"] == "anomaly"}
    failures = {
        "Holes in `seq`": max(arrived) - len(arrived),
        "First arrivals out of order": sum(a > b for a, b in pairwise(arrived)),
        "Dropped or left pending": sum(farewell["outbox"].values()),
        "Events left open": list(events.values()).count("open"),
    }
    rows = [
        ("Faults", ", ".join(f"{count} × {fault}" for fault, count in sorted(soak.faults.items()))),
        ("Messages", f"{len(arrived):,}, and {len(numbered) - len(arrived)} identical resends"),
        *failures.items(),
        *((f"Resident memory at hour {hour:.0f}", f"{mib:.1f} MiB") for hour, mib in (resident[0], resident[-1])),
    ]
    print_table([f"{args.hours:g} hours of one {RATE_HZ} Hz channel", "Measured"], rows)
    return int(any(failures.values()))


if __name__ == "__main__":
    raise SystemExit(main())
