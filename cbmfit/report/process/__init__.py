"""Tables and plots of degradation processes."""
