"""Markov chains of degradation states, and proportional hazards models (PHM) that depend on them."""
