import subprocess
import sys
from contextlib import suppress

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper

from muse_agent.errors import ModelError
from muse_agent.model.runner import BUNDLED_MODEL, load_model
from muse_agent.remote.vetting import vet
from tests.remote.models import constant, variant

GOOD = BUNDLED_MODEL.read_bytes()
INPUT = onnx.load(BUNDLED_MODEL).graph.input[0].name
LOOP = helper.make_node("Loop", ["", ""], ["never"])


def external(tensor):
    tensor.data_location = TensorProto.EXTERNAL
    tensor.external_data.add(key="location", value="weights.bin")
    return tensor


def nodes(*added):
    return lambda model: model.graph.node.extend(added)


def sparse(model):
    parts = (numpy_helper.from_array(np.array([1]), name) for name in "vi")
    model.graph.sparse_initializer.append(helper.make_sparse_tensor(*parts, [10**9]))


def sized_by_an_input_with_a_default(model):
    constant(model, INPUT, [1, 1])
    model.graph.node.append(helper.make_node("ConstantOfShape", [INPUT], ["big"]))


BAD = {
    "'Loop' is not permitted": nodes(LOOP),
    "'com.microsoft.Add' is not permitted": nodes(
        helper.make_node("Add", [INPUT, INPUT], ["sum"], domain="com.microsoft")
    ),
    "holds a subgraph": nodes(
        helper.make_node("Identity", [INPUT], ["y"], body=helper.make_graph([LOOP], "g", [], []))
    ),
    "defines functions": lambda model: model.functions.append(
        helper.make_function("", "Add", [], [], [LOOP], [])
    ),
    "training graphs": lambda model: model.training_info.add(),
    "external data": lambda model: external(constant(model, "w", [1.0])),
    "refers to external": nodes(
        helper.make_node("Constant", [], ["w"], value=external(numpy_helper.from_array(np.ones(1))))
    ),
    "sparse tensor": sparse,
    "signal size a Expand": nodes(
        helper.make_node("Cast", [INPUT], ["size"], to=TensorProto.INT64),
        helper.make_node("Expand", [INPUT, "size"], ["big"]),
    ),
    "signal size a ConstantOfShape": sized_by_an_input_with_a_default,
    "exactly one muse-edge manifest": lambda model: model.ClearField("metadata_props"),
}


def test_the_manifest_is_the_one_that_onnxruntime_finds():
    assert vet(GOOD) == load_model().manifest


def test_a_size_may_follow_the_shape_of_the_input():
    shape = helper.make_node("Shape", [INPUT], ["size"])
    data = variant(nodes(shape, helper.make_node("Expand", [INPUT, "size"], ["y"])), name="kept")
    assert vet(data).name == "kept"


@pytest.mark.parametrize("cause", BAD)
def test_refuses(cause):
    with pytest.raises(ModelError, match=cause):
        vet(variant(BAD[cause]))


def test_refuses_channels_that_a_muse_lacks():
    channels = ["O1", *load_model().manifest.channels[1:]]
    with pytest.raises(ModelError, match="reads O1"):
        vet(variant(channels=channels))


def test_refuses_a_second_graph_which_protobuf_would_merge_into_the_first():
    data = GOOD + onnx.ModelProto(graph=onnx.GraphProto(node=[LOOP])).SerializeToString()
    assert onnx.load_from_string(data).graph.node[-1].op_type == "Loop"
    with pytest.raises(ModelError, match="not a whole ONNX model"):
        vet(data)


def test_refuses_a_file_that_onnxruntime_would_take_for_a_flatbuffer():
    data = onnx.ModelProto(producer_name="..ORTM").SerializeToString() + GOOD
    assert onnx.load_from_string(data).graph.node
    with pytest.raises(ModelError, match="not a whole ONNX model"):
        vet(data)


@given(st.integers(0, len(GOOD) - 1))
def test_refuses_any_truncation(length):
    with pytest.raises(ModelError):
        vet(GOOD[:length])


@given(st.lists(st.tuples(st.integers(0, 600), st.integers(0, 255)), min_size=1, max_size=3))
def test_whatever_passes_has_the_same_operators_for_the_onnx_package(changes):
    data = bytearray(GOOD)
    for at, byte in changes:
        data[at] = byte
    with suppress(ModelError):
        vet(bytes(data))
        try:
            found = onnx.load_from_string(bytes(data)).graph.node
        except Exception:  # Then onnxruntime cannot read it either.
            return
        assert {n.op_type for n in found} <= {
            n.op_type for n in onnx.load(BUNDLED_MODEL).graph.node
        }


def test_needs_neither_onnx_nor_onnxruntime():
    code = (
        "import sys; sys.modules.update(onnx=None, onnxruntime=None, google=None)\n"
        "from muse_agent.remote.vetting import vet; print(vet(sys.stdin.buffer.read()).name)"
    )
    result = subprocess.run([sys.executable, "-c", code], input=GOOD, capture_output=True)
    assert result.stdout.decode().strip() == load_model().manifest.name, result.stderr
