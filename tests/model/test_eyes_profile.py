"""The eyes' part of a profile, from the fit to the messages. The signal here is simulated."""

from itertools import islice

import msgspec
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs

from muse_agent.enrolment.eyes import FRONTEND, fit_eyes
from muse_agent.messages import FurtherPrediction, FurtherState, Prediction, State
from muse_agent.model.eyes import LABELS
from muse_agent.model.frontend import Frontend
from muse_agent.model.runner import BUNDLED_MODEL, Model, load_model
from muse_agent.pipeline import Pipeline
from muse_agent.profile import EyesPart, Profile
from muse_agent.samples import RATE_HZ, Chunk
from muse_agent.simulator.wearer import Wearer
from tests.remote.models import variant

MODEL = load_model()
NOT_FOR_YOU = EyesPart(usable=False, reason="No alpha.")


def signal(alpha_uv, hz=10, seconds=30, seed=0):
    """Noise, and a rhythm of that amplitude."""
    t = np.arange(seconds * RATE_HZ) / RATE_HZ
    noise = np.random.default_rng(seed).normal(0, 12, (4, len(t)))
    return noise + alpha_uv * np.sin(2 * np.pi * hz * t)


def blinking(uv, every_s=2):
    t = np.arange(uv.shape[1]) / RATE_HZ
    return uv - 150 * np.exp(-(((t % every_s - 1) / 0.06) ** 2))


def said(uv, part=None, model=MODEL, kind=State):
    pipeline = Pipeline(model, "test")
    pipeline.set_profile(Profile(eyes=part))
    return [m for m in pipeline.feed(Chunk(uv)) if isinstance(m, kind)]


def labels(messages):
    return [message.label for message in messages if message.label]


def test_the_fit_reads_the_signal_as_the_bundled_model_does():
    bundled = {name: getattr(MODEL.manifest, name) for name in Frontend.__struct_fields__}
    assert structs.asdict(FRONTEND) | {"features": FRONTEND.features[1:2]} == bundled
    assert MODEL.manifest.labels == LABELS


def test_a_profile_mends_a_wearer_who_has_alpha_with_open_eyes():
    part = fit_eyes(signal(8), signal(20, seed=1))
    later = np.hstack([signal(8, seed=2), signal(20, seed=3), signal(8, seed=4)])
    assert labels(said(later))[-1] == "eyes_closed"
    states = [state for state in said(later, part) if state.label]
    assert labels(states) == ["eyes_open", "eyes_closed", "eyes_open"]
    assert 30 < states[1].sample / RATE_HZ < 37
    # This wearer never blinks, so the state must wait for the loss of alpha to add up.
    assert 60 < states[2].sample / RATE_HZ < 75


@pytest.mark.parametrize("hz", [8, 12.5])
def test_a_profile_finds_alpha_outside_the_usual_band(hz):
    part = fit_eyes(signal(0), signal(7, hz, seed=1))
    assert "eyes_closed" not in labels(said(signal(7, hz, seed=2)))
    assert labels(said(signal(7, hz, seed=2), part))[-1] == "eyes_closed"


@pytest.mark.parametrize("with_profile", [False, True])
def test_blinks_end_a_closed_state_though_alpha_goes_on(with_profile):
    part = fit_eyes(signal(0), signal(20, seed=1)) if with_profile else None
    states = said(np.hstack([signal(20), blinking(signal(20, seed=2))]), part)
    assert labels(states) == ["eyes_closed", "eyes_open"]
    assert states[-1].sample / RATE_HZ < 35


def test_the_simulated_wearer_is_accepted():
    opened, closed = (
        np.hstack([chunk.uv for chunk in islice(Wearer(eyes), 240)]) for eyes in LABELS[::-1]
    )
    assert fit_eyes(opened, closed, opened).verdict == "dependable"


def test_ordinary_activity_can_only_raise_the_level():
    def level_db(background_uv):
        return fit_eyes(signal(3), signal(20, seed=1), background_uv).alpha.level_db

    assert level_db(signal(0)) == level_db(np.zeros((4, 10))) == level_db(None)
    assert level_db(signal(7)) > level_db(None) + 2


def test_a_spell_of_alpha_during_ordinary_activity_is_not_passed_over():
    background_uv = np.hstack([signal(0, seconds=50), signal(20, seconds=10)])
    part = fit_eyes(signal(0), signal(20, seed=1), background_uv)
    assert (part.verdict, "looked like closed" in part.reason) == ("try_again", True)


@pytest.mark.parametrize(
    ("closed_uv", "verdict", "words"),
    [
        (signal(0, seed=1), "not_for_you", "too little alpha"),
        (signal(5.5, seed=1), "try_again", "not steadily"),
        (blinking(signal(20)), "try_again", "blinks"),
        (signal(20, seconds=10), "try_again", "too short"),
        (np.empty((4, 0)), "try_again", "too short"),
        (signal(0) * 0, "try_again", "did not touch"),
        (signal(0) * 12, "try_again", "noise"),
        (signal(0) * np.nan, "try_again", "was lost"),
    ],
    ids=["no alpha", "weak", "blinks", "short", "empty", "flat", "noisy", "missing"],
)
def test_a_refusal_says_why(closed_uv, verdict, words):
    part = fit_eyes(signal(4), closed_uv)
    assert (part.verdict, part.alpha) == (verdict, None)
    assert words in part.reason


def test_swapped_recordings_are_refused():
    assert fit_eyes(signal(20), signal(0)).verdict == "try_again"


def test_one_good_ear_is_enough():
    opened, closed = signal(0), signal(20, seed=1)
    opened[0] = closed[0] = 0
    assert labels(said(closed, fit_eyes(opened, closed))) == ["eyes_closed"]


@settings(max_examples=10)
@given(st.integers(0, 7000), st.integers(1, 7000), st.sampled_from([np.nan, np.inf, 1e300, 900]))
def test_damaged_signal_gives_a_part_that_can_be_stored(start, length, value):
    closed = signal(20, seed=1)
    closed[:, start : start + length] = value
    part = fit_eyes(signal(0), closed)
    assert msgspec.json.decode(msgspec.json.encode(part), type=EyesPart) == part


@pytest.mark.parametrize(
    "alpha",
    [
        None,
        {"hz": 40, "open_db": 0, "closed_db": 5, "level_db": 3},
        {"hz": 10, "open_db": 5, "closed_db": 5, "level_db": 3},
        {"hz": 10, "open_db": 0, "closed_db": 5, "level_db": 1e9},
    ],
)
def test_a_part_that_could_not_run_is_refused_when_read(alpha):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert({"usable": True, "alpha": alpha}, EyesPart)


def test_an_unusable_part_gives_no_label_until_it_is_reset():
    pipeline = Pipeline(MODEL, "test")

    def feed():
        return [m for m in pipeline.feed(Chunk(signal(20))) if isinstance(m, Prediction | State)]

    assert labels(feed())[-1] == "eyes_closed"
    pipeline.set_profile(Profile(eyes=NOT_FOR_YOU))
    assert not labels(feed())
    assert (pipeline.state().label, pipeline.state().reason) == (None, "uncertain")
    pipeline.set_profile(Profile())
    assert labels(feed())[-1] == "eyes_closed"


def test_a_profile_with_the_same_eyes_does_not_disturb_the_state():
    pipeline = Pipeline(MODEL, "test")
    pipeline.feed(Chunk(signal(20)))
    pipeline.set_profile(Profile())
    assert pipeline.state().label == "eyes_closed"


def test_a_profile_leaves_other_models_alone():
    own = Model(variant(credit="Fitted by its user, from the same recipe."))
    assert said(signal(20), NOT_FOR_YOU, own, Prediction) == said(signal(20), kind=Prediction)


@pytest.mark.parametrize("with_profile", [False, True])
def test_the_answers_are_the_same_as_a_further_model_and_without_other_processors(with_profile):
    part = fit_eyes(signal(0), signal(20, seed=1)) if with_profile else None
    uv = np.hstack([signal(20, seconds=10), blinking(signal(0, seconds=10))])
    pipeline = Pipeline(Model(variant(name="own")), "test")
    pipeline.set_profile(Profile(eyes=part))
    pipeline.set_model(Model(BUNDLED_MODEL.read_bytes()), "eyes")
    pipeline.processors.clear()
    further = [
        m for m in pipeline.feed(Chunk(uv)) if isinstance(m, FurtherPrediction | FurtherState)
    ]
    main = said(uv, part, kind=Prediction | State)
    assert list(map(structs.asdict, further)) == list(map(structs.asdict, main))
    assert set(labels(main)) == set(LABELS)
