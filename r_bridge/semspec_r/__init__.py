"""semspec from R, and lavaan from Python."""
