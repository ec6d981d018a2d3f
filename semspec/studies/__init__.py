"""Work on many fits: comparison, invariance, simulation studies and calibration."""
