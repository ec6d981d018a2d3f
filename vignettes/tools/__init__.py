"""Running a vignette, writing its page, and telling whether a page is stale."""
