from pathlib import Path
from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Struct

from muse_agent.errors import SettingsError
from muse_agent.textfile import decode, read_toml


class Table(Struct, forbid_unknown_fields=True):
    port: int = 0


class Example(Struct, forbid_unknown_fields=True):
    name: str = ""
    engine: Literal["float", "q31"] = "float"
    folder: Path | None = None
    table: Table | None = None


TEXT = 'name = "Zoë\xa0A"  # hers\n[table]\nport = 5\n'


def read(folder, content):
    (folder / "a.toml").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_toml(folder / "a.toml", Example, SettingsError)


@given(
    text=st.text("aé€𝄞,\r\n", max_size=40).map("head".__add__),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
    size=st.integers(4, 9),
)
def test_decoding_does_not_depend_on_the_pieces(text, encoding, size):
    data = text.encode(encoding)
    pieces = [data[at : at + size] for at in range(0, len(data), size)]
    assert "".join(decode(pieces)) == text.replace("\r\n", "\n").replace("\r", "\n")


@pytest.mark.parametrize(
    "content",
    [
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-8-sig") + "# réglages".encode("cp1252"),
        "```toml\n\xa0\xa0" + TEXT.replace(" = ", "\xa0=\xa0") + "```\n",
    ],
    ids=["notepad", "legacy comment", "pasted"],
)
def test_toml_as_users_save_it(tmp_path, content):
    assert read(tmp_path, content) == Example("Zoë\xa0A", table=Table(5))


@pytest.mark.parametrize(
    ("content", "fix"),
    [
        ('nmae = "a"', "Did you mean 'name'"),
        ("port = 1", r"belongs under \[table\]"),
        ('[table]\nname = "a"', "belongs at the top"),
        ('engine = "Q31"', "Did you mean 'q31'"),
        ('[table]\nport = "1"', "table.port: expected a whole number, got text in quotes"),
        ("name = \u201ca\u201d", "straight quotes"),
        ("name = a\n", "text needs quotes"),
        ('folder = "C:\\Users\\ann"\n', "single quotes"),
        (TEXT.encode("cp1252"), "Save the file as UTF-8"),
        ('name = "表x"\n'.encode("cp932"), "Save the file as UTF-8"),
        ("#" * 2**20 + "\n", "over the limit"),
        ("a." * 60_000 + "a = 1", "line 1 has a key of over 64 dotted parts"),
        ("\n[" + "'=,#' . " * 60_000 + "a]", "line 2 has a key of over 64 dotted parts"),
        ("table = {" + '"\\"".' * 60_000 + "a = 1}", "over 64 dotted parts"),
        (f'nmae = "{"." * 99}"  # {"." * 99}', "Did you mean 'name'"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_mistake_gets_its_fix(tmp_path, content, fix):
    with pytest.raises(SettingsError, match=fix):
        read(tmp_path, content)
