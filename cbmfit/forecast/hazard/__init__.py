"""The present state of a unit under models of states and proportional hazards."""
