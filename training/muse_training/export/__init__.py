"""A fitted classifier as ONNX, and its filter as a C header."""
