"""Reads MATLAB files, and pickles that hold nothing but arrays of numbers."""

import pickle
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from muse_agent.errors import RecordingError
from muse_agent.recordings.formats.archive import open_content


def read_mat(path: Path, names: Sequence[str]) -> list[Any]:
    """The variables with these names, from a packed or plain file. Raises RecordingError."""
    from scipy.io import loadmat

    with open_content(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            found = loadmat(file, variable_names=list(names))
        except NotImplementedError:
            raise RecordingError(f"{path} is in MATLAB's v7.3 form. Save it with -v7.") from None
        except Exception:  # SciPy's errors share no other base
            raise RecordingError(f"{path} is not a whole MATLAB file. Download it again.") from None
    return _variables(path, found, names)


def read_pickle(path: Path, names: Sequence[str]) -> list[Any]:
    """The arrays under these keys of a pickled dictionary. Runs no code from the file."""
    with open_content(path) as file:
        try:
            found = _ArrayUnpickler(file, encoding="latin-1").load()
            arrays = {k: v.array for k, v in found.items() if isinstance(v, _Array)}
        except _Forbidden as error:
            raise RecordingError(
                f"{path} asks for {str(error)[:80]}, and a pickle may only hold arrays of numbers. "
                "Get the file from its publisher."
            ) from None
        except Exception:  # a damaged pickle can raise anything
            raise RecordingError(f"{path} is not a whole pickle. Download it again.") from None
    return _variables(path, arrays, names)


def _variables(path: Path, found: dict[str, Any], names: Sequence[str]) -> list[Any]:
    if missing := [name for name in names if name not in found]:
        raise RecordingError(f"{path} has no array called {missing[0]}. Use the published file.")
    return [found[name] for name in names]


def numbers(path: Path, array: Any, shape: Sequence[int | None]) -> NDArray[Any]:
    """Check that `array` holds real numbers in this shape, where None allows any length."""
    real = isinstance(array, np.ndarray) and array.dtype.kind in "fiu" and array.ndim == len(shape)
    if not real or any(n not in (None, own) for n, own in zip(shape, array.shape, strict=True)):
        wanted = " × ".join(str(n or "n") for n in shape)
        raise RecordingError(
            f"{path} has an array of shape {np.shape(array)} where {wanted} numbers belong. "
            "Use the published file."
        )
    checked: NDArray[Any] = array
    return checked


class _Forbidden(Exception):
    pass


# NumPy's own constructors are not safe either: a crafted state makes them read bytes as pointers.
# So the pickle only fills these stand-ins, and the array is made from checked parts.
class _Dtype:
    def __init__(self, code: str, *_flags: Any) -> None:
        if not re.fullmatch(r"[fiub][1248]", code):
            raise _Forbidden(f"the type {code}")
        self.dtype = np.dtype(code)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self.dtype = self.dtype.newbyteorder(">" if state[1] == ">" else "<")


class _Array:
    def __init__(self, *_placeholder: Any) -> None:
        self.array: NDArray[Any] = np.empty(0)

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        shape, dtype, fortran, data = state[-4:]
        self.array = _from_buffer(data, dtype, shape, "F" if fortran else "C").array


def _from_buffer(data: Any, dtype: _Dtype, shape: tuple[int, ...], order: Any) -> _Array:
    if not isinstance(dtype, _Dtype) or not isinstance(data, str | bytes | bytearray):
        raise pickle.UnpicklingError
    result = _Array()
    # Python 2 pickled bytes as text, so they may arrive as either.
    raw = _encode(data) if isinstance(data, str) else bytes(data)
    result.array = np.frombuffer(raw, dtype.dtype).reshape(shape, order=order)
    return result


def _encode(text: str, _encoding: str = "") -> bytes:
    return text.encode("latin-1")


class _ArrayUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        # The functions are made anew each time, since a pickle can set attributes on them.
        match module.replace("._core", ".core"), name:
            case ("numpy.core.multiarray", "_reconstruct") | ("numpy", "ndarray"):
                return lambda *args: _Array(*args)
            case "numpy", "dtype":
                return lambda *args: _Dtype(*args)
            case "numpy.core.numeric", "_frombuffer":
                return lambda *args: _from_buffer(*args)
            case "_codecs", "encode":
                return lambda *args: _encode(*args)
        raise _Forbidden(f"{module}.{name}")
