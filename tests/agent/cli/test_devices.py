import yaml

from agent.cli.main import main
from drivers.iio import source as iio
from tests.rigs.benches import AudioBench, Mcc172Bench, NidaqBench
from tests.rigs.command import vibgate
from tests.rigs.fake_iio import FakeIio
from tests.rigs.pulse import Pulse
from tests.rigs.reader import Reader, build


def check(folder, text):
    (folder / "config.yaml").write_text(text)
    vibgate("check", "-c", folder / "config.yaml", status=0)
    return yaml.safe_load(text)["sources"]


def test_the_output_for_every_kind_of_device_is_a_valid_config(tmp_path, monkeypatch, capsys):
    digiducer, twins = "333D01 10544543667971972140623: USB Audio", ["Ö #1: - (hw:2,0)", "Ö #1: - (hw:3,0)"]
    AudioBench(tmp_path, monkeypatch).offer(f"{digiducer} (hw:1,0)", *twins)
    Mcc172Bench(tmp_path, monkeypatch)
    NidaqBench(tmp_path, monkeypatch)
    FakeIio(tmp_path).write("../iio:device1/in_accel_x_raw", 0)
    monkeypatch.setattr(iio, "SYSFS_ROOT", tmp_path / "sys")

    assert main(["devices"]) == 0

    output = capsys.readouterr().out
    sources = check(tmp_path, output)
    assert [source["type"] for source in sources] == ["audio"] * 3 + ["iio", "mcc172", "nidaq"]
    assert [source["device"] for source in sources[:4]] == [digiducer, *twins, "adxl355"]
    assert "serial 054454, calibrated, ±23.3 g" in output and "iio:device1 cannot stream" in output
    for source in sources[:3] + sources[4:]:
        with Reader(build(source)) as reader:
            assert reader.take(1).shape == (1, len(source["channels"]))


def test_lists_a_real_input(tmp_path):
    with Pulse() as pulse:
        output = vibgate("devices", env=pulse.env, status=0).stdout
    assert "pulse" in [source.get("device") for source in check(tmp_path, output)]


def test_says_what_to_install_and_shows_an_mqtt_source(tmp_path, monkeypatch):
    AudioBench(tmp_path, monkeypatch)
    (tmp_path / "no-portaudio").touch()
    output = vibgate("devices", status=0).stdout
    assert "# audio: PortAudio is missing: sudo apt install libportaudio2" in output
    example = output[output.index("#   - type: mqtt") :].replace("#", "")
    assert check(tmp_path, f"sources:\n{example}")[0]["type"] == "mqtt"
