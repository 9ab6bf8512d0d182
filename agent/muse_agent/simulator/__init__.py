"""A simulated headband, for the demo and the tests. It shows the plumbing, never accuracy."""
