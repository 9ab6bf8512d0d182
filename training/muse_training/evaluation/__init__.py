"""Splits, cross-validation, metrics, and scoring through the agent."""
