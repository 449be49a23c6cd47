"""The part that the rate-state model plays in a comparison."""
