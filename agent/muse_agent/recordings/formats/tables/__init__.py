"""Delimited text with one sample a row."""
