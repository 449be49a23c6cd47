"""Fits to repair logs, alone or beside the readings of a degrading component."""
