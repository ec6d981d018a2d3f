"""From a model graph, its priors and its data to a plan that the engine can run."""
