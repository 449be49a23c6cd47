"""Tables and plots of models of imperfect repair."""
