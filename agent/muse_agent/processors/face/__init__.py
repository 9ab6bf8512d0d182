"""Blinks and deliberate gestures."""
