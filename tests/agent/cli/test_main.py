import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from agent import __version__
from agent.cli.main import COMMANDS
from tests.rigs.command import VIBGATE, vibgate, write_config
from tests.rigs.waiting import PATIENCE_S

EXAMPLE = Path(__file__).parents[3] / "config.yaml"


def test_version():
    assert vibgate("--version", status=0).stdout == f"vibgate {__version__}\n"


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command):
    assert vibgate(*command.split(), "--help", status=0).stdout.startswith(f"usage: vibgate {command} ")


@pytest.mark.parametrize("args", [[], ["frobnicate"], ["train"], ["check", "--bogus"]])
def test_wrong_usage_exits_2_and_shows_the_right_one(args):
    result = vibgate(*args, status=2)
    assert "usage: vibgate" in result.stderr
    assert not result.stdout


def test_the_example_config_passes_check():
    assert "audio: pump-de, pump-nde" in vibgate("check", "-c", EXAMPLE, status=0).stdout


def test_check_refuses_a_wrong_config_by_its_line(tmp_path):
    config = write_config(tmp_path, gateway="a", sorces=[])
    assert vibgate("check", "-c", config, status=2).stderr == (
        f"vibgate: {config}, line 2: unknown key 'sorces'. Did you mean 'sources'?\n"
    )


def test_check_refuses_a_file_that_run_could_not_read(tmp_path):
    assert "absent.pem" in vibgate("check", "-c", EXAMPLE, "--set", "mqtt.tls.ca=absent.pem", status=2).stderr


def test_a_reader_that_has_left_ends_the_command_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([VIBGATE, "check", "-c", EXAMPLE], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_ends_the_command_quietly_and_in_good_order(tmp_path, ending):
    os.mkfifo(tmp_path / "config.yaml")
    process = subprocess.Popen(
        [VIBGATE, "check", "-c", tmp_path / "config.yaml"],
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(ending, signal.SIG_DFL),  # a background job inherits "ignore"
    )
    with (tmp_path / "config.yaml").open("w"):  # opens once the command waits for its config
        process.send_signal(ending)
    assert process.communicate(timeout=PATIENCE_S) == (None, b"")
    assert process.returncode == 128 + ending


def test_a_missing_extra_is_named():
    script = """
import sys, agent.cli.check, agent.cli.main
sys.modules["onnx"] = None
agent.cli.check.run = lambda args: __import__("onnx")
sys.exit(agent.cli.main.main(["check"]))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 1
    assert "pip install '.[train]'" in result.stderr
