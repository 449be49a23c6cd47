"""Rankings of models, and checks of how well the best one fits."""
