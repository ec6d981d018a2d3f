# Simulation, and work made of many fits.

simulate_data <- function(model, n = NULL, seed = NULL, covariates = NULL, ...) {
  python("simulate", model_text(model),
    n = n, seed = seed_or_new(seed), covariates = as_data(covariates), ...
  )
}
