"""A smooth signal, models trained on it, and ONNX files as a user would make them."""

import functools
import tempfile
from pathlib import Path

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from agent.training.autoencoder.train import train

RATE = 4000


def tones(seconds, seed=0, noise=0.01):
    turns = 2 * np.pi * (np.arange(round(seconds * RATE)) / RATE + seed)
    signal = np.sin(29.7 * turns) + 0.5 * np.sin(77.1 * turns) + 0.2 * np.sin(211.3 * turns)
    return (signal + np.random.default_rng(seed).normal(0, noise, len(turns))).astype(np.float32)


def spoil(samples, spans, size=0.5):
    """A copy with each span moved towards zero, so that it stays inside the signal's range."""
    spoiled = samples.copy()
    for start, end in spans:
        spoiled[start:end] -= size * np.sign(spoiled[start])
    return spoiled


@functools.cache
def _tones_model():
    with tempfile.TemporaryDirectory() as folder:
        train([tones(5)], RATE, Path(folder, "model.onnx"))
        return Path(folder, "model.onnx").read_bytes()


def tones_model(folder):
    (folder / "tones.onnx").write_bytes(_tones_model())
    return folder / "tones.onnx"


def linear_model(path, matrix, shape=None, **metadata):
    """samples @ matrix, with nothing of vibgate's in it but for `metadata`."""
    graph = helper.make_graph(
        [helper.make_node("MatMul", ["x", "matrix"], ["y"])],
        "own",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, shape or ["n", len(matrix)])],
        [helper.make_tensor_value_info("y", TensorProto.FLOAT, None)],
        [numpy_helper.from_array(matrix.astype(np.float32), "matrix")],
    )
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=7)
    helper.set_model_props(model, {f"vibgate.{key}": value for key, value in metadata.items()})
    path.write_bytes(model.SerializeToString())
    return path


def projection(samples, window, rank=6):
    axes = np.linalg.svd(np.lib.stride_tricks.sliding_window_view(samples, window)[::3], full_matrices=False)[2][:rank]
    return axes.T @ axes
