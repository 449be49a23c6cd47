"""Recordings of vibration, as instruments save them. docs/features.md gives the rules."""
