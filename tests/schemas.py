"""The payloads' JSON Schemas. `make schemas` writes them to docs/schemas."""

import json

import msgspec

from muse_agent import messages
from muse_agent.remote import commands
from tests.support import ROOT

FOLDER = ROOT / "docs" / "schemas"
KINDS = (*messages.PAYLOADS, commands.Command, commands.Reply, commands.Eeg)


def generate():
    """The text of each schema, by file name."""
    texts = {}
    for kind in KINDS:
        _, parts = msgspec.json.schema_components([kind])
        root = parts.pop(kind.__name__)
        root["required"] = list(dict.fromkeys(["schema", *root["required"]]))
        schema = {"$schema": "https://json-schema.org/draft/2020-12/schema", **root}
        schema |= {"$defs": parts} if parts else {}
        text = json.dumps(schema, indent=2, ensure_ascii=False)
        texts[f"{kind.__struct_config__.tag}.json"] = text + "\n"
    return texts


if __name__ == "__main__":
    for name, text in generate().items():
        (FOLDER / name).write_text(text)
