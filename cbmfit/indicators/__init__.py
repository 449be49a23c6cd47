"""From waveforms to the indicators of health that are modelled."""
