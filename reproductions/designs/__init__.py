"""Each paper's simulated population and priors, as model strings."""
