"""The timeline: the rows of all tables, sorted by unit and time, and the age of the unit at each."""
