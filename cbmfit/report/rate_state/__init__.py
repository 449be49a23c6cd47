"""Tables and plots of the rate-state model."""
