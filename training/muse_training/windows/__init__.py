"""Cuts the trials of a data set into the windows that the agent would take from them."""
