"""Learning the level at which components fail from their recorded failures, for any model of wear."""
