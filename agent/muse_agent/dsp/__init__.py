"""Filters, spectra, features and cleaning. Pure: no IO, no clock."""
