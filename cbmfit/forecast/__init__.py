"""How long a running unit has left, what to do about it, and how good such forecasts are."""
