"""Inspects a model from a stranger before onnxruntime sees it.

The base install has no `onnx` package, so this reads the few fields of onnx.proto that matter
straight from the protobuf wire format.
"""

from collections import defaultdict

from muse_agent.errors import ModelError
from muse_agent.model.manifest import METADATA_KEY, Manifest, parse_manifest
from muse_agent.samples import AUX, CHANNELS

# Arithmetic on tensors. Nothing here reads a file, branches or loops.
_PLAIN = """Abs Add And ArgMax ArgMin Cast Clip Concat Constant Div Equal Exp Flatten Gather
GatherElements Gemm Greater GreaterOrEqual Identity Less LessOrEqual Log LogSoftmax MatMul Max Mean
Min Mul Neg Not Or Pow Reciprocal Relu Shape Sigmoid Sign Softmax Sqrt Sub Sum Tanh Transpose
Where"""
_ML = """ArrayFeatureExtractor LinearClassifier LinearRegressor Normalizer Scaler SVMClassifier
TreeEnsembleClassifier TreeEnsembleRegressor"""
# These take the size of their result from their second and later inputs.
_SIZING = """Expand ReduceL1 ReduceL2 ReduceLogSumExp ReduceMax ReduceMean ReduceMin ReduceSum
ReduceSumSquare Reshape Slice Split Squeeze TopK Unsqueeze"""
# For each permitted domain and operator, the inputs that decide the size of its result.
_PERMITTED = {
    **{("", name): slice(0) for name in _PLAIN.split()},
    **{("", name): slice(1, None) for name in _SIZING.split()},
    **{("ai.onnx.ml", name): slice(0) for name in _ML.split()},
    ("", "ConstantOfShape"): slice(None),
}
_REMEDY = "Export it with 'muse-train fit'."

# Field numbers, by message.
_MODEL_GRAPH, _MODEL_METADATA, _MODEL_TRAINING, _MODEL_FUNCTIONS = 7, 14, 20, 25
_ENTRY_KEY, _ENTRY_VALUE = 1, 2
_GRAPH_NODE, _GRAPH_INITIALIZER, _GRAPH_INPUT, _GRAPH_SPARSE = 1, 5, 11, 15
_VALUE_NAME = 1
_NODE_INPUT, _NODE_OUTPUT, _NODE_OPERATOR, _NODE_ATTRIBUTE, _NODE_DOMAIN = 1, 2, 4, 5, 7
_ATTRIBUTE_TENSORS, _ATTRIBUTE_GRAPHS, _ATTRIBUTE_SPARSE = (5, 10), (6, 11), (22, 23)
_TENSOR_NAME, _TENSOR_EXTERNAL, _TENSOR_LOCATION = 8, 13, 14


def vet(data: bytes) -> Manifest:
    """The manifest of a model that is safe to try, or ModelError."""
    # onnxruntime would read a file with this mark as a flatbuffer, which these checks do not cover.
    if data[4:8] == b"ORTM":
        raise _malformed()
    model = _Fields(data)
    _refuse_if(_MODEL_FUNCTIONS in model, "defines functions of its own")
    _refuse_if(_MODEL_TRAINING in model, "holds training graphs")
    _check_graph(_Fields(model.one(_MODEL_GRAPH)))

    entries = map(_Fields, model[_MODEL_METADATA])
    texts = [e.one(_ENTRY_VALUE) for e in entries if e.one(_ENTRY_KEY) == METADATA_KEY.encode()]
    _refuse_if(len(texts) != 1, "does not have exactly one muse-edge manifest")
    manifest = parse_manifest(texts[0])
    if foreign := [name for name in manifest.channels if name not in (*CHANNELS, AUX)]:
        raise ModelError(
            f"the model reads {foreign[0]}, which a Muse does not have. "
            f"Train it on {', '.join(CHANNELS)}."
        )
    return manifest


def _check_graph(graph: "_Fields") -> None:
    _refuse_if(_GRAPH_SPARSE in graph, "holds a sparse tensor")
    # `fixed` holds the values that do not depend on the signal. Only those may set the size of a
    # result, so that a model costs the same on every window as it did in the sandbox. An empty name
    # stands for an omitted input.
    fixed = {b"", *map(_check_tensor, graph[_GRAPH_INITIALIZER])}
    fixed -= {_Fields(value).one(_VALUE_NAME) for value in graph[_GRAPH_INPUT]}
    for node in map(_Fields, graph[_GRAPH_NODE]):
        domain = node.one(_NODE_DOMAIN).decode(errors="replace")
        operator = node.one(_NODE_OPERATOR).decode(errors="replace")
        sizing = _PERMITTED.get(("" if domain == "ai.onnx" else domain, operator))
        if sizing is None:
            name = f"{domain}.{operator}" if domain else operator
            raise ModelError(f"the operator {name[:60]!r} is not permitted. {_REMEDY}")
        inputs = node[_NODE_INPUT]
        _refuse_if(not fixed.issuperset(inputs[sizing]), f"lets the signal size a {operator}")
        for attribute in map(_Fields, node[_NODE_ATTRIBUTE]):
            _refuse_if(any(n in attribute for n in _ATTRIBUTE_SPARSE), "holds a sparse tensor")
            _refuse_if(any(n in attribute for n in _ATTRIBUTE_GRAPHS), "holds a subgraph")
            for number in _ATTRIBUTE_TENSORS:
                for tensor in attribute[number]:
                    _check_tensor(tensor)
        if operator == "Shape" or fixed.issuperset(inputs):
            fixed.update(node[_NODE_OUTPUT])
        else:
            fixed.difference_update(node[_NODE_OUTPUT])


def _check_tensor(data: bytes) -> bytes:
    """Refuse a tensor that refers to external data, and return its name."""
    tensor = _Fields(data)
    external = _TENSOR_EXTERNAL in tensor or any(tensor.numbers[_TENSOR_LOCATION])
    _refuse_if(external, "refers to external data")
    return tensor.one(_TENSOR_NAME)


def _refuse_if(condition: bool, fault: str) -> None:
    if condition:
        raise ModelError(f"the model {fault}. {_REMEDY}")


def _malformed() -> ModelError:
    return ModelError("this is not a whole ONNX model. Copy or export it again.")


class _Fields(defaultdict[int, list[bytes]]):
    """One protobuf message: its strings and submessages by field number, and its `numbers`."""

    def __init__(self, data: bytes) -> None:
        super().__init__(list)
        self.numbers: defaultdict[int, list[int]] = defaultdict(list)
        at = 0
        while at < len(data):
            tag, at = _varint(data, at)
            field, wire_type = tag >> 3, tag & 7
            # Parsers differ on tags over 32 bits and on groups, and could hide a field there.
            if not 0 < field < 2**29 or wire_type not in (0, 1, 2, 5):
                raise _malformed()
            if wire_type == 0:
                number, at = _varint(data, at)
                self.numbers[field].append(number)
            elif wire_type == 2:
                size, at = _varint(data, at)
                self[field].append(data[at : at + size])
                at += size
            else:
                at += 8 if wire_type == 1 else 4
        if at > len(data):
            raise _malformed()

    def one(self, field: int) -> bytes:
        """A field that must appear at most once, since parsers merge or replace repeats."""
        if len(self[field]) > 1:
            raise _malformed()
        return self[field][0] if self[field] else b""


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index, byte in enumerate(data[at : at + 10]):
        value |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return value, at + index + 1
    raise _malformed()
