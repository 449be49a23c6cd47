"""Estimates of states, their transitions, and proportional hazards."""
