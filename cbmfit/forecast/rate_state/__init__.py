"""The present state of a unit under the rate-state model."""
