"""The commands and configs of docs/start.md, as they are written there. A loopback card plays the USB sensor."""

import shlex

from tests.rigs.manual import examples
from tests.system.virtual_machine import CONFIG, VirtualMachine

PAGE = "docs/start.md"
RATE = 48_000
OFFLINE_PIP = "[global]\nno-index = true\nfind-links = /srv/wheels\n"
USB_CARD = 'pcm."USB Audio" { type hw; card 0; device 1 }\n'
RECORD_PUMP = f"""/opt/vibgate/bin/python -c '
from drivers.simulation.pump import Pump, PumpSettings
samples = Pump(PumpSettings(rpm=1480), {RATE}, 2).take(100 * {RATE})
(samples / 25.6 * 2**31).astype("<i4").tofile("/srv/pump.raw")'"""
PLAY = f"systemd-run --unit player aplay -D hw:0,0 -f S32_LE -r {RATE} -c 2 --buffer-time 2000000 /srv/pump.raw"
SENSOR = """while sleep 0.2; do
    printf '{"rate": 1000, "samples": [%s]}' "$(shuf -i 1-999 -n 200 | paste -sd,)" | mosquitto_pub -t plant/fan -s
done"""


def write(pc, path, text):
    pc.run(f"printf %s {shlex.quote(text)} >{path}")


def test_the_start_page_leads_to_an_alarm(fresh_disk):
    install, find, start, calibrate, reset, trial, clear = examples(PAGE, "sh")
    config, trial_config = examples(PAGE, "yaml")
    with VirtualMachine(fresh_disk) as pc:
        pc.run("/srv/current/systemd/install.sh --uninstall; rm -r /etc/vibgate /var/lib/vibgate /var/lib/private/*")
        pc.run('echo "127.0.0.1 localhost $(uname -n)" >/etc/hosts')  # as Debian's installer does
        write(pc, "/etc/pip.conf", OFFLINE_PIP)
        write(pc, "/etc/asound.conf", USB_CARD)
        pc.run("useradd --create-home ann; echo 'ann ALL=(ALL) NOPASSWD: ALL' >/etc/sudoers.d/ann")
        pc.run("chown -R ann /srv/current")

        def type_in(commands, status=0):
            return pc.run(f"runuser --login ann -c {shlex.quote(f'set -e; cd /srv/current; {commands}')}", status)

        assert "Edit /etc/vibgate/config.yaml" in type_in(install)

        write(pc, "/srv/sensor.sh", SENSOR)
        pc.run("systemd-run --unit sensor sh /srv/sensor.sh")
        found = type_in(find)
        assert "type: audio" in found and "topic: plant/fan" in found
        pc.run("systemctl stop sensor")

        write(pc, CONFIG, config)
        pc.run(f"{RECORD_PUMP}; {PLAY}")
        assert "feed-pump" in type_in(start)
        for channel in ("pump-de", "pump-nde"):
            pc.wait_for("state", channel=channel, status="good")
        assert pc.health()["machines"]["feed-pump"]["status"] == "learning"
        assert type_in(calibrate).count('"velocity_rms_mm_s"') >= 2
        type_in(f"sudo systemctl reload vibgate; {reset}")
        assert pc.health()["problems"] == []
        pc.run("systemctl stop vibgate player")

        write(pc, "/srv/current/trial.yaml", trial_config)
        healthy, damaged = trial.splitlines()
        type_in(f"timeout --preserve-status --signal INT 20 {healthy}")
        assert pc.messages("machine", gateway="trial")[-1]["status"] == "good"
        type_in(f"timeout --preserve-status --signal INT 30 {damaged}")
        assert pc.messages("machine", gateway="trial")[-1]["status"] == "alarm"
        pc.wait_for("status", gateway="trial", online=False)
        assert "Timed out" in type_in(clear, status=None)
        assert type_in("mosquitto_sub -t 'vibgate/trial/#' -W 1", status=None).strip() == "Timed out"
