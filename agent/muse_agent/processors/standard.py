"""The processors that run whatever the models are."""

from muse_agent.processors.bands import BandsProcessor
from muse_agent.processors.base import Processor
from muse_agent.processors.contact import ContactProcessor
from muse_agent.processors.face import FaceProcessor
from muse_agent.processors.feedback import FeedbackProcessor
from muse_agent.processors.motion import MotionProcessor
from muse_agent.processors.pulse import PulseProcessor
from muse_agent.processors.signal import Signal
from muse_agent.processors.wearing import WearingProcessor


def standard_processors(signal: Signal, sensitivity: float) -> list[Processor]:
    """In the order in which they take their steps, so each comes after those that it reads."""
    contact = ContactProcessor(signal)
    motion = MotionProcessor(signal, contact)
    return [
        contact,
        BandsProcessor(signal),
        motion,
        PulseProcessor(signal, contact, motion),
        FaceProcessor(signal, contact, sensitivity),
        FeedbackProcessor(signal, contact),
        WearingProcessor(signal),
    ]
