"""Tables and plots of models of states and proportional hazards."""
