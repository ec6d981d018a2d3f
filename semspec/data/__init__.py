"""From files and frames to checked, coded arrays."""
