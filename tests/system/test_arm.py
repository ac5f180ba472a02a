"""This checkout's engine on an emulated Cortex-A72, the core of a Raspberry Pi 4, beside the same on this PC."""

import os

import numpy as np
import pytest
import soundfile

from drivers.simulation.faults import FAULTS, inject
from drivers.simulation.machine import Machine
from tests.rigs import autoencoder
from tests.rigs.command import json_lines, vibgate, write_config
from tests.system.debian import CHECKOUT, PYTHON_VERSION, arm_libraries, arm_root, run

RATE, FAULT_EVERY_S = 12_000, 8
WORDS = {"reason"}  # they quote rounded figures, whose last digit may differ


def python_on_arm(*arguments):
    root = arm_root()
    env = os.environ | {"PYTHONHOME": str(root / "usr"), "PYTHONPATH": f"{CHECKOUT}:{arm_libraries()}"}
    python = root / f"usr/bin/python{PYTHON_VERSION}"
    return run("qemu-aarch64", "-cpu", "cortex-a72", "-L", root, python, "-s", *arguments, env=env)


def leaves(value, path=""):
    """Each plain value in nested JSON, by its path."""
    if not isinstance(value, dict | list):
        return {path: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {k: v for key, part in parts if key not in WORDS for k, v in leaves(part, f"{path}/{key}").items()}


def expect_same_scan(*arguments):
    """Positions, kinds and states must be equal, and measured values within 0.1 %. Returns the closed events."""
    here = json_lines(vibgate("scan", "--json", *arguments, status=0, timeout=None).stdout)
    there = json_lines(python_on_arm("-m", "agent", "scan", "--json", *arguments))
    for on_pc, on_arm in zip(here, there, strict=True):
        expected = {
            path: pytest.approx(value, rel=1e-3, abs=1e-6) if isinstance(value, float) else value
            for path, value in leaves(on_pc).items()
        }
        assert leaves(on_arm) == expected
    events = [each for each in here if each["type"] == "anomaly" and each["state"] == "closed"]
    print(f"{len(here)} messages agree, {len(events)} events among them")
    return events


def test_it_is_arm():
    assert python_on_arm("-c", "import platform; print(platform.machine())") == "aarch64\n"


def test_every_kind_of_bad_data_gives_the_same_messages(tmp_path):
    samples = Machine(RATE, defect_g=0.3).take((len(FAULTS) + 1) * FAULT_EVERY_S * RATE)
    rng = np.random.default_rng(0)
    for fault, stretch in zip(FAULTS, samples.reshape(len(FAULTS) + 1, -1)[1:], strict=True):
        inject(fault, stretch, RATE, RATE, rng)
    soundfile.write(tmp_path / "pump.wav", samples, RATE, subtype="FLOAT")
    assert len(expect_same_scan(tmp_path / "pump.wav", "--unit", "g")) >= len(FAULTS) // 2


def test_the_autoencoder_finds_the_same_samples(tmp_path):
    spoiled = autoencoder.spoil(autoencoder.tones(12, seed=1), [(30_000, 30_001), (40_000, 40_002)])
    soundfile.write(tmp_path / "tones.wav", spoiled, autoencoder.RATE, subtype="FLOAT")
    config = write_config(tmp_path, detection={"autoencoder": {"model": autoencoder.tones_model(tmp_path)}})
    assert expect_same_scan(tmp_path / "tones.wav", "-c", config)
