"""The part that models of states and proportional hazards play in a comparison."""
