"""A trained autoencoder as an ONNX file."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

from agent import __version__
from agent.detection.autoencoder.model import CALIBRATION_KEY, FORMAT, FORMAT_KEY, RATE_KEY
from agent.training.autoencoder.network import TINY, Layer

OPSET, IR_VERSION = 13, 7  # old enough for any runtime in use


def to_onnx(layers: list[Layer], rate_hz: float, calibration: float = 1.0) -> bytes:
    """The graph takes each window's offset and gain away and puts them back, so it works on samples as they are."""
    nodes = [
        helper.make_node("ReduceMean", ["samples"], ["offset"], axes=[1]),
        helper.make_node("Sub", ["samples", "offset"], ["centred"]),
        helper.make_node("Mul", ["centred", "centred"], ["squares"]),
        helper.make_node("ReduceMean", ["squares"], ["variance"], axes=[1]),
        helper.make_node("Add", ["variance", "tiny"], ["power"]),
        helper.make_node("Sqrt", ["power"], ["gain"]),
        helper.make_node("Div", ["centred", "gain"], ["standardised"]),
    ]
    constants = {"tiny": np.array(TINY)}
    last, last_bend = "standardised", 1.0
    for index, layer in enumerate(layers):
        # The bends fold into the weights, which leaves plain tanh layers.
        bend = layer.bend or 1.0
        constants |= {f"weights{index}": layer.weights * bend / last_bend, f"bias{index}": layer.bias * bend}
        nodes.append(helper.make_node("Gemm", [last, f"weights{index}", f"bias{index}"], [f"sums{index}"]))
        last, last_bend = f"sums{index}", bend
        if layer.bend:
            nodes.append(helper.make_node("Tanh", [last], [f"layer{index}"]))
            last = f"layer{index}"
    nodes.append(helper.make_node("Mul", [last, "gain"], ["scaled"]))
    nodes.append(helper.make_node("Add", ["scaled", "offset"], ["reconstruction"]))

    shape: list[str | int] = ["batch", len(layers[0].weights)]
    graph = helper.make_graph(
        nodes,
        "stacked autoencoder",
        [helper.make_tensor_value_info("samples", TensorProto.FLOAT, shape)],
        [helper.make_tensor_value_info("reconstruction", TensorProto.FLOAT, shape)],
        [numpy_helper.from_array(value.astype(np.float32), name) for name, value in constants.items()],
    )
    model = helper.make_model(
        graph,
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="vibgate",
        producer_version=__version__,
    )
    helper.set_model_props(
        model, {FORMAT_KEY: str(FORMAT), RATE_KEY: f"{rate_hz:.10g}", CALIBRATION_KEY: f"{calibration:.4g}"}
    )
    return model.SerializeToString()
