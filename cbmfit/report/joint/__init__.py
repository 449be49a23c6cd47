"""Tables and plots of copula and Lévy models."""
