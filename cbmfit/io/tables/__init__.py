"""The steps by which tables become readings. `cbmfit.io.readings` runs them in this order.

formats/      A file, sheet or DataFrame becomes a `Table` (table.py) of named columns.
cells/        A column's text becomes numbers, labels or times.
columns/      Each column gets its role: time, unit, level or event.
timeline/     The rows of all tables become `Records`, sorted by unit and time, with an age for each.
sensors.py    The raw columns of --health-index and --regime become levels, by `cbmfit.sensors`.
lives/        Each unit's series is cut at its events into lives, less the readings of a stopped machine.
outliers/     Readings that cannot be right are left out of those lives.
repair_logs/  A table of events with no readings becomes a `RepairLog` instead.
"""
