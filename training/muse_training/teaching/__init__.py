"""`muse-train teach`: adds new trials to a weighted-neighbour model that is already exported."""

from muse_training.teaching.update import Taught, Update, teach

__all__ = ["Taught", "Update", "teach"]
