"""A simulated headband, for the demo and the tests. It says nothing about accuracy."""
