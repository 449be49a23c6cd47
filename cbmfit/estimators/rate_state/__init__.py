"""Maximum likelihood for the rate-state model, by a grid filter and a particle filter."""
