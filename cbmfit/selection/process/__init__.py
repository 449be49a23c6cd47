"""The part that degradation processes play in a comparison."""
