"""Condition indicators: the numbers that are computed from each vibration waveform, and then modelled as wear.

time_domain.py  RMS, peak, crest factor, kurtosis and skewness.
spectral.py     The RMS of a band, of the envelope at a fault frequency, and of a tracked tone.
velocity.py     The velocity RMS of ISO 20816.
faults.py       A rolling bearing's fault frequencies, and their harmonics.
recipe.py       Which of those are wanted, and whether a recording allows them.
table.py        The table of all files' indicators. sampling.py and offsets.py check the files.
trends.py       The ranking of the indicators by their trend.
"""
