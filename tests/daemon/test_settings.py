import re
from pathlib import Path

import pytest
from msgspec import inspect

from muse_agent.daemon.settings import Settings, load_settings
from muse_agent.errors import SettingsError
from tests.support import ROOT

EXAMPLE = ROOT / "deploy/settings.example.toml"
TWO = '[[headband]]\nid = "a"\ndevice = "Muse-1"\n[[headband]]\nid = "{}"\ndevice = "{}"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **overrides):
        (tmp_path / "settings.toml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "settings.toml", **overrides)

    return load


def keys(kind):
    for field in getattr(getattr(kind, "item_type", kind), "fields", ()):
        yield field.encode_name
        yield from keys(field.type)


def test_the_example_holds_the_defaults_and_private_things_are_off():
    settings = load_settings(EXAMPLE)
    assert settings == load_settings()
    assert not (settings.recorder.enabled or settings.lsl.enabled or settings.osc.enabled)
    assert not (settings.remote.raw_stream or settings.remote.install_models)


def test_every_commented_line_of_the_example_is_valid(load):
    text = re.sub(r"(?m)^# (\w+ = |\[\[)", r"\1", EXAMPLE.read_text()).replace(
        "mqtt://", "mqtts://"
    )
    settings, defaults = load(text), Settings()
    assert settings.headbands[0].device == "Muse-1A2B"
    assert settings.headbands[0].models[0].name == "focus"
    assert (settings.bluetooth, settings.osc) == (defaults.bluetooth, defaults.osc)


@pytest.mark.parametrize("path", [EXAMPLE, ROOT / "docs/settings.md"])
def test_every_key_is_documented(path):
    pattern = r"(?m)(^(# )?|[`\[]|\[\[headband\.){}( =|[`\]])"
    names = keys(inspect.type_info(Settings))
    assert not [key for key in names if not re.search(pattern.format(key), path.read_text())]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows(load, encoding):
    assert load('# Küche\r\n[[headband]]\r\nid = "k"\r\n', encoding).headbands[0].id == "k"


def test_paths_start_at_the_file_or_the_home(load, tmp_path):
    settings = load(
        'state_directory = "~/s"\n[mqtt]\nusername = "u"\npassword_file = "p"\n'
        '[[headband]]\nmodel = "m.onnx"\n[recorder]\ndirectory = "/r"'
    )
    assert settings.models_directory("a") == Path.home() / "s/models/a"
    assert settings.recordings_directory("a") == Path("/r/a")
    assert settings.mqtt.password_file == str(tmp_path / "p")
    assert settings.headbands[0].model == tmp_path / "m.onnx"


def test_options_override_the_file_and_are_checked(load):
    text = '[mqtt]\nprefix = "home"\n[[headband]]\nid = "a"\nadapter = "hci1"'
    settings = load(text, id="b", broker="mqtt://pi:1", model="m.onnx")
    assert (settings.mqtt.prefix, settings.mqtt.address.host) == ("home", "pi")
    (one,) = settings.headbands
    assert (one.id, one.adapter, one.model) == ("b", "hci1", Path.cwd() / "m.onnx")
    for bad in ({"id": "a/b"}, {"broker": "http://pi"}, {"device": ""}):
        with pytest.raises(SettingsError):
            load(text, **bad)
    with pytest.raises(SettingsError, match="lists several"):
        load(TWO.format("b", "Muse-2"), device="Muse-3")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[mqtt]\nbrokr = 'x'", "Did you mean 'broker'?"),
        ("[recorders]", "Did you mean 'recorder'?"),
        ("device = 'Muse-1'", "belongs under [[headband]]"),
        ("[headband]\nid = 'a'", "[[headband]]"),
        ("[lsl]\nenabled = 'yes'", "true or false"),
        ("engine = 'q32'", "Did you mean 'q31'?"),
        ("version = 2", "Upgrade muse-edge"),
        ("version = 2\nnovelty = 1", "Upgrade muse-edge"),
        ("[mqtt]\npassword = 'hunter2'", "password_file"),
        ("[[headband]]\nid = 'a#'", "cannot be part of a topic"),
        ("[[headband]]\npreset = 'p53'", "preset cannot be"),
        ('[[headband]]\nmodel = "a\\u0000"', "NUL"),
        ("[recorder]\nmax_total_mb = nan", "recorder.max_total_mb"),
        ("[bluetooth]\nstall_timeout_s = 0", "bluetooth.stall_timeout_s"),
        (TWO.format("a", "Muse-2"), "two headbands have the id 'a'"),
        (TWO.format("b", "muse-1"), "listed twice"),
        ("[[headband]]\nid = 'a'\n[[headband]]\nid = 'b'", "has no device"),
        ("[[headband]]\n" * 33, "1 to 32"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_file(load, tmp_path, text, cause):
    with pytest.raises(SettingsError) as caught:
        load(text)
    (line,) = str(caught.value).splitlines()
    assert cause in line and line.count(str(tmp_path)) == 1 and "hunter2" not in line
