"""Column roles: which column is the time, which names the unit, and which hold levels or failures."""
