"""Read recordings of vibration, as instruments save them. docs/features.md gives the rules.

folders.py sorts files into units and times. formats.py reads each, with wav.py and matlab.py, as a `Recording`
(recording.py). clocks.py finds the sampling rate, quantities.py the unit, and codes.py the missing samples.
spectra.py refuses a file that holds a spectrum.
"""
