"""A fit for other readers: HTML, and ArviZ."""
