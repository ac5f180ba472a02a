"""An emulated PC with one core and no network. Serial ports carry commands in, and its broker's messages out.

Its clock counts instructions, a thousand million a second. So a busy host slows the guest's time with its work,
and no time limit of systemd or of the agent runs out for that reason.
"""

import json
import shlex
import socket
import subprocess
from base64 import b64decode, b64encode

from tests.rigs.waiting import wait_until
from tests.system.debian import pc_root

PATIENCE_S = 1200  # of the host's time, for one step
KERNEL_OPTIONS = [
    *("root=/dev/vda", "rootfstype=ext4", "rw", "console=ttyS0", "panic=-1", "quiet", "systemd.show_status=yes"),
    # For speed. With fixed addresses, qemu translates Python once, and not for each process.
    *("norandmaps", "mitigations=off", "cryptomgr.notests", "init_on_alloc=0"),
]
CONFIG = "/etc/vibgate/config.yaml"


class VirtualMachine:
    """Its console and messages are kept beside the disk."""

    def __init__(self, disk):
        self._disk = disk
        self._message_files = []
        self._qemu = None

    def __enter__(self):
        self.boot()
        return self

    def __exit__(self, failure, *_):
        try:
            if failure is AssertionError and self._qemu.poll() is None:
                print(self.journal())
        finally:
            self._switch_off()

    def boot(self):
        """Returns once systemd has started the agent, or has failed to."""
        number = len(self._message_files) + 1
        console, messages = (self._disk.with_name(f"boot-{number}.{name}") for name in ("console", "messages"))
        self._message_files.append(messages)
        [kernel], [initrd] = (pc_root().glob(f"boot/{name}-*") for name in ("vmlinuz", "initrd.img"))
        ours, theirs = socket.socketpair()
        with ours, theirs:
            command = [
                *("qemu-system-x86_64", "-accel", "tcg,tb-size=512", "-icount", "shift=0", "-rtc", "clock=vm"),
                *("-cpu", "Nehalem"),  # with `max`, numpy crashes on qemu 7.2
                *("-smp", "1", "-m", "1024", "-nodefaults", "-nic", "none", "-display", "none", "-no-reboot"),
                *("-kernel", kernel, "-initrd", initrd, "-append", " ".join(KERNEL_OPTIONS)),
                *("-drive", f"file={self._disk},format=raw,if=virtio", "-serial", f"file:{console}"),
                *("-device", "virtio-serial", "-device", "virtio-rng"),
                *("-chardev", f"socket,id=shell,fd={theirs.fileno()}"),
                *("-chardev", f"file,id=messages,path={messages}"),
                *("-device", "virtserialport,chardev=shell,name=shell"),
                *("-device", "virtserialport,chardev=messages,name=messages"),
            ]
            self._qemu = subprocess.Popen(command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL)
            ours.settimeout(PATIENCE_S)
            self._shell = ours.makefile("rwb")
        try:
            assert self._shell.readline() == b"ready\n", f"the machine did not come up: see {console}"
        except BaseException:
            self._switch_off()
            raise

    def run(self, command, status=0):
        """Run a shell command as root, and return all that it prints. `status` None allows any."""
        self._send(command)
        ended_with, _, encoded = self._shell.readline().partition(b" ")
        output = b64decode(encoded).decode(errors="replace")
        assert status in (None, int(ended_with)), f"`{command[:200]}` ended with {int(ended_with)}:\n{output}"
        return output

    def cut_power(self, after_s):
        """The kernel stops at once, and writes nothing more to the disk. Returns the guest's time at that moment."""
        self._send(f"sleep {after_s}; date +%s.%N >&3; echo b >/proc/sysrq-trigger")
        moment = float(self._shell.readline())
        self._qemu.wait(PATIENCE_S)
        self._switch_off()
        return moment

    def configure(self, **sections):
        self.run(f"echo {shlex.quote(json.dumps({'gateway': 'g'} | sections))} >{CONFIG}; sync {CONFIG}")

    def health(self):
        return json.loads(self.run(f"vibgate status --json -c {CONFIG}"))

    def unit(self, property_):
        return self.run(f"systemctl show vibgate --value --property {property_}").strip()

    def journal(self):
        return self.run("journalctl --sync; journalctl --unit vibgate --boot --output cat")

    def messages(self, type_=None, **fields):
        """All that the broker has received so far, over all boots."""
        lines = [line for file in self._message_files for line in file.read_text().split("\n")[:-1]]
        wanted = fields | ({"type": type_} if type_ else {})
        return [each for each in map(json.loads, filter(None, lines)) if wanted.items() <= each.items()]

    def wait_for(self, type_, count=1, **fields):
        """Returns the newest such message, once there are `count` of them."""
        wait_until(
            lambda: len(self.messages(type_, **fields)) >= count,
            lambda: f"{count} × {type_} {fields}:\n{self.journal()}",
            PATIENCE_S,
            pause_s=0.5,
        )
        return self.messages(type_, **fields)[-1]

    def wait_for_new(self, type_, count=1, **fields):
        return self.wait_for(type_, len(self.messages(type_, **fields)) + count, **fields)

    def expect_every_seq_once(self):
        """No hole, first arrivals in order, and a resend is the very same message. Returns how many there are."""
        first = {}
        for message in self.messages():
            if "seq" in message:
                assert first.setdefault(message["seq"], message) == message, f"seq {message['seq']} was used twice"
        assert list(first) == list(range(1, len(first) + 1))
        return len(first)

    def _send(self, command):
        self._shell.write(b64encode(command.encode()) + b"\n")
        self._shell.flush()

    def _switch_off(self):
        self._qemu.kill()
        self._qemu.wait()
        self._shell.close()
