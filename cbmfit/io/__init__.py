"""The only code that reads users' files.

readings.py    Degradation readings and repair logs. The steps are in tables/.
groups.py      The same, split into the groups of a fleet.
start_stop.py  Life tables and start-stop rows, for hazard models.
rows.py        Joint observations with no time, for copulas.
waveforms/     Recordings of vibration.
documents.py   Model, plan and policy files.
text.py        The bytes and the encoding of any file.
"""
