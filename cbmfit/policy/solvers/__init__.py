"""What the optimizer needs from each failure mechanism: wear, hazards and repairs."""
