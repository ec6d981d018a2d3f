"""Steps. Each is a kernel `(state, own record) -> float` that leaves the posterior unchanged."""
