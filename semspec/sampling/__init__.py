"""Running a plan: chains, warm-up and run length."""
