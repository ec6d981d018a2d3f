"""Model text to model graph. Knows no numbers from the data."""
