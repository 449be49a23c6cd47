"""The present state of a unit under degradation processes."""
