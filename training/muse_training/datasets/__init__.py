"""Readers for public data sets and for users' labelled folders, recognised from their files."""

from muse_training.datasets.base import Dataset, DatasetError, Trial, TrialMarker
from muse_training.datasets.catalogue import open_dataset

__all__ = ["Dataset", "DatasetError", "Trial", "TrialMarker", "open_dataset"]
