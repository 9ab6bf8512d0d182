"""Decodes text as users save it, and reads their TOML files into checked structs."""

import codecs
import re
import tomllib
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from muse_agent.errors import MuseError

T = TypeVar("T")

MAX_TOML_BYTES = 2**20
MAX_KEY_PARTS = 64
# UTF-32's little-endian byte order mark starts with UTF-16's, so UTF-32 is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = "\ufffd"
_TYPE_NAMES = {
    "str": "text in quotes",
    "int": "a whole number",
    "float": "a number",
    "bool": "true or false",
    "array": "a list",
    "object": "a table",
}


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a byte order mark, UTF-16 is recognised by a zero byte beside nearly every letter.
    even, odd, most = head[:200:2].count(0), head[1:200:2].count(0), min(len(head), 200) / 4
    if (even > most) != (odd > most):
        return "utf-16-be" if even > most else "utf-16-le"
    return "utf-8-sig"


def decode(pieces: Iterable[bytes]) -> Iterator[str]:
    """UTF-8, UTF-16 or UTF-32 as text with Unix line ends. The first piece shows the encoding.

    A legacy code page cannot be told from the bytes, so its letters become U+FFFD. They do no harm
    in a comment or an unused column; check text that matters with `is_garbled`.
    """
    decoder, held = None, ""
    for piece in pieces:
        decoder = decoder or codecs.getincrementaldecoder(_encoding(piece))("replace")
        text = held + decoder.decode(piece)
        text, held = (text[:-1], "\r") if text.endswith("\r") else (text, "")
        yield text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if held:
        yield "\n"


def is_garbled(text: str) -> bool:
    """Whether `text` holds letters that `decode` could not read."""
    return _UNDECODED in text


def as_text_cell(cell: str) -> str:
    """Prefix an apostrophe if a spreadsheet would take the cell for a formula.

    A signed whole number is left as it is.
    """
    is_number = cell.startswith(("+", "-")) and cell[1:].isdigit()
    is_formula = cell.lstrip().startswith(("=", "+", "-", "@")) and not is_number
    return f"'{cell}" if is_formula else cell


def read_text(path: Path | str, max_bytes: int, error: type[MuseError] = MuseError) -> str:
    """A whole small file, decoded. Raises `error` if it is unreadable or too large."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(max_bytes + 1)
    except OSError as cause:
        raise error(f"{path}: {cause.strerror}. Check the path and its rights.") from None
    if len(data) > max_bytes:
        raise error(f"{path} is over the limit of {max_bytes >> 10} KB. Is it the right file?")
    # Files joined with `cat` keep their byte order marks, and DOS editors end a file with Ctrl-Z.
    return "".join(decode([data])).replace("\ufeff", "").rstrip("\x1a")


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that names the choice nearest to a mistyped `word`, or else all of them."""
    by_lower = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    return f"Choose from: {', '.join(by_lower.values())}."


def read_toml(path: Path | str, type: type[T], error: type[MuseError] = MuseError) -> T:
    """The TOML file at `path` as a msgspec `type`. Raises `error` with one line."""
    text = read_text(path, MAX_TOML_BYTES, error)
    lines = [_unpasted(line) for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        # The parser's time and memory grow with the square of a key's parts.
        if line.count(".") >= MAX_KEY_PARTS and _longest_key(line) > MAX_KEY_PARTS:
            raise error(
                f"{path}: line {number} has a key of over {MAX_KEY_PARTS} dotted parts. "
                "Is it the right file?"
            )
    try:
        table = tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as cause:
        at = re.search(r"at line (\d+)", str(cause))
        fix = _toml_fix(lines[int(at[1]) - 1] if at else lines[-1])
        raise error(f"{path} is not valid TOML: {str(cause)[:200]}. {fix}") from None
    root = inspect.type_info(type)
    if problem := next(_problems(table, root, "", root), None):
        raise error(f"{path}: {problem}")
    try:
        return msgspec.convert(table, type, dec_hook=_from_text)
    except (msgspec.ValidationError, RecursionError) as cause:
        raise error(f"{path}: {_plain(str(cause))}") from None


def _unpasted(line: str) -> str:
    """Remove what pasting from a web page adds: code fences, and no-break spaces before a quote."""
    start, *rest = re.split(r"""(["'])""", line.strip(" \t\xa0"), maxsplit=1)
    return "" if start.startswith("```") else start.replace("\xa0", " ") + "".join(rest)


def _longest_key(line: str) -> int:
    """The most dotted parts in a row, outside quotes and comments."""
    bare = re.sub(r"""#.*|"(?:[^"\\]|\\.)*+"?|'[^']*+'?""", "q", line)
    return max(part.count(".") + 1 for part in re.split(r"[=,]", bare))


def _toml_fix(line: str) -> str:
    if is_garbled(line):
        return "Save the file as UTF-8."
    if re.search(r"[\u2018\u2019\u201c\u201d]", line):
        return 'Use straight quotes (").'
    if "\\" in line:
        return "Write a path with / or in single quotes."
    return "Mend that line; text needs quotes."


def _from_text(kind: type, value: Any) -> Any:
    if issubclass(kind, Path) and isinstance(value, str):
        return Path(value)
    raise TypeError("Expected `str`")


def _plain(message: str) -> str:
    """Msgspec's message in the words of a TOML file."""
    message, _, where = message.partition(" - at `$")
    message = message.replace("Object missing required field", "add the missing key")
    message = re.sub(
        r"`([^`]*)`",
        lambda match: " or ".join(
            _TYPE_NAMES.get(name, f"'{name}'") for name in match[1].split(" | ") if name != "null"
        ),
        message.replace("Expected", "expected"),
    )
    where = where.strip(".`")
    return (f"{where}: " if where else "") + message + ("" if message[-1:] in ".?" else ".")


def _problems(value: Any, kind: inspect.Type, where: str, root: inspect.Type) -> Iterator[str]:
    """Describe the mistakes for which we can suggest a better fix than msgspec does."""
    options = _options(kind)
    if isinstance(value, str):
        literals = [str(v) for o in options if isinstance(o, inspect.LiteralType) for v in o.values]
        free = any(isinstance(option, inspect.StrType) for option in options)
        if is_garbled(value):
            yield f"{where} holds letters that are not UTF-8. Save the file as UTF-8."
        elif literals and value not in literals and not free:
            yield f"{where} cannot be '{value[:80]}'. {suggestion(value, literals)}"
    elif isinstance(value, list):
        for item_kind in (o.item_type for o in options if isinstance(o, inspect.CollectionType)):
            for index, item in enumerate(value):
                yield from _problems(item, item_kind, f"{where}[{index}]", root)
    elif isinstance(value, dict):
        structs = [option for option in options if isinstance(option, inspect.StructType)]
        if structs:
            yield from _table_problems(value, structs, where, root)
        elif _structs_in(kind):
            yield f"{where} is a list of tables. Write its heading as [[{where}]]."


def _table_problems(
    table: dict[str, Any], structs: list[inspect.StructType], where: str, root: inspect.Type
) -> Iterator[str]:
    prefix, tag_field = where and f"{where}.", structs[0].tag_field
    if tag_field and (tag_field in table or len(structs) > 1):
        tags, tag = [str(struct.tag) for struct in structs], str(table.get(tag_field, ""))
        if tag not in tags:
            cause = f"cannot be '{tag[:80]}'" if tag else "is missing"
            yield f"{prefix}{tag_field} {cause}. {suggestion(tag, tags)}"
            return
        structs = [structs[tags.index(tag)]]
    fields = {field.encode_name: field.type for field in structs[0].fields}
    for key, item in table.items():
        if key in fields:
            yield from _problems(item, fields[key], prefix + key, root)
        elif key != tag_field:
            fix = _home_of(key, root) or suggestion(key, fields)
            yield f"unknown key '{prefix}{key[:80]}'. {fix}"


def _home_of(key: str, root: inspect.Type) -> str | None:
    """Say where a key belongs if it is spelt correctly but stands in the wrong table."""
    for field in (field for struct in _structs_in(root) for field in struct.fields):
        name = field.encode_name
        if name == key:
            return "It belongs at the top, above the first [table]."
        if any(f.encode_name == key for s in _structs_in(field.type) for f in s.fields):
            listed = isinstance(_options(field.type)[0], inspect.CollectionType)
            return f"It belongs under {f'[[{name}]]' if listed else f'[{name}]'}."
    return None


def _options(kind: inspect.Type) -> list[inspect.Type]:
    if isinstance(kind, inspect.Metadata):
        return _options(kind.type)
    if isinstance(kind, inspect.UnionType):
        return [option for member in kind.types for option in _options(member)]
    return [kind]


def _structs_in(kind: inspect.Type) -> list[inspect.StructType]:
    options = _options(kind)
    items = [o.item_type for o in options if isinstance(o, inspect.CollectionType)]
    own = [option for option in options if isinstance(option, inspect.StructType)]
    return own + [struct for item in items for struct in _structs_in(item)]
