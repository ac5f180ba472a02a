"""For each kind of source, something to read from, behind one interface."""

import json
import os
from pathlib import Path

import soundfile

from drivers.audio import source as audio
from drivers.daq import source as daq
from drivers.iio import source as iio
from tests.rigs.fake_daq import FakeHat, FakeTask
from tests.rigs.fake_iio import FakeIio
from tests.rigs.mosquitto import Mosquitto
from tests.rigs.reader import Reader, build, ramp, subscribing

FRAMES = 600  # a bench delivers at least so many after each `read`


class Bench:
    """A live one can also `unplug`, `plug`, `freeze` and `overrun`, which loses `OVERRUN_S` or more."""

    OVERRUN_S = 0.3
    rate_hz = 2000
    has_ramp = True

    def source(self, **settings):
        return build(self.settings | {"channels": ["a", "b"]} | settings)

    def read(self, source):
        return Reader(source)

    def close(self):
        pass


class AudioBench(Bench):
    def __init__(self, folder, monkeypatch):
        self.folder, self.settings = folder, {"type": "audio", "device": "usb audio", "unit": "g"}
        monkeypatch.setenv("FAKE_AUDIO", str(folder))
        monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("fake_audio")), prepend=os.pathsep)
        self._monkeypatch = monkeypatch
        self.offer("USB Audio: - (hw:1,0)")

    def offer(self, *names, inputs=2):
        devices = [{"name": "USB Audio: speaker (hw:0,0)", "max_input_channels": 0}]
        devices += [{"name": name, "max_input_channels": inputs, "default_samplerate": self.rate_hz} for name in names]
        (self.folder / "new").write_text(json.dumps(devices))
        (self.folder / "new").replace(self.folder / "devices")

    def unplug(self):
        self.offer()

    def plug(self):
        self.offer("Webcam: - (hw:1,0)", "USB Audio: - (hw:2,0)")

    def freeze(self):
        self._monkeypatch.setattr(audio, "STALL_S", 1)
        (self.folder / "frozen").touch()

    def overrun(self):
        (self.folder / "overflow").touch()


class _DaqBench(Bench):
    rate_hz = 51_200 / 26  # the nearest to the 2000 that is asked for

    def __init__(self, settings, device, monkeypatch):
        self.settings, self.device, self._monkeypatch = settings | {"rate": 2000, "mv_per_g": 1000}, device, monkeypatch
        monkeypatch.setattr(daq, "SETTLE_S", 0)

    def unplug(self):
        self.device.present = False

    def plug(self):
        self.device.present = True

    def freeze(self):
        self._monkeypatch.setattr(daq, "STALL_S", 0.5)
        self.device.frozen = True

    def overrun(self):
        self.device.overrun = True


class Mcc172Bench(_DaqBench):
    def __init__(self, folder, monkeypatch):
        super().__init__({"type": "mcc172"}, FakeHat(monkeypatch), monkeypatch)


class NidaqBench(_DaqBench):
    def __init__(self, folder, monkeypatch):
        settings = {"type": "nidaq", "inputs": ["cDAQ1Mod1/ai0", "cDAQ1Mod1/ai1"]}
        super().__init__(settings, FakeTask(monkeypatch), monkeypatch)


class IioBench(Bench):
    def __init__(self, folder, monkeypatch):
        self._folder, self._monkeypatch, self.device = folder, monkeypatch, FakeIio(folder)
        self.settings = {"type": "iio", "device": "adxl355", "rate": 1900, **self.device.roots}

    def read(self, source):
        reader, self.device.position = Reader(source), 0
        self.device.measure(FRAMES + 200)
        return reader

    def unplug(self):
        self.device.unplug()

    close = unplug

    def plug(self):
        self.device = FakeIio(self._folder, number=1)

    def freeze(self):
        self._monkeypatch.setattr(iio, "STALL_S", 0.5)

    def overrun(self):
        self.device.position += round(self.OVERRUN_S * self.rate_hz)
        self.device.measure(FRAMES)


class MqttBench(Bench):
    def __init__(self, folder, monkeypatch):
        self.broker, self._seq = Mosquitto().start(), 0
        self._sender = self.broker.subscribe("none")
        own_broker = self.broker.settings | {"keepalive_s": 3}
        self.settings = {"type": "mqtt", "topic": "raw", "rate": 2000, "unit": "g", "mqtt": own_broker}

    def read(self, source):
        with subscribing():
            reader = Reader(source)
        self._send(0)
        return reader

    def _send(self, start):
        self._seq += 1
        self._sender.publish("raw", json.dumps({"samples": ramp(start, FRAMES).tolist(), "seq": self._seq}))

    def unplug(self):
        self.broker.stop()

    def plug(self):
        self.broker.start()

    def freeze(self):
        self.broker.freeze()

    def overrun(self):
        self._seq += 1
        self._send(2 * FRAMES)

    def close(self):
        self.broker.__exit__()


class FileBench(Bench):
    def __init__(self, folder, monkeypatch):
        soundfile.write(folder / "ramp.wav", ramp(0, 60 * self.rate_hz), self.rate_hz, "FLOAT")
        self.settings = {"type": "file", "path": str(folder / "ramp.wav"), "unit": "g"}


class SimulatorBench(Bench):
    has_ramp = False

    def __init__(self, folder, monkeypatch):
        self.settings = {"type": "simulator", "rate": self.rate_hz}


LIVE_BENCHES = {"audio": AudioBench, "mcc172": Mcc172Bench, "nidaq": NidaqBench, "iio": IioBench, "mqtt": MqttBench}
BENCHES = LIVE_BENCHES | {"file": FileBench, "simulator": SimulatorBench}
