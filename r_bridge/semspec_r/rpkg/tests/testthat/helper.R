pupils <- example_data("holzinger")
two_factors <- "textual =~ x4 + a*x5 + b*x6; speed =~ x7 + x8 + x9; speed ~ textual; ab := a*b"

# Too short to converge, which is all that is muffled.
briefly <- function(code) {
  withCallingHandlers(code, semspec_warning = function(w) {
    if (grepl("converge|diverge", conditionMessage(w))) invokeRestart("muffleWarning")
  })
}

quick <- function(..., seed = 1, draws = 60, warmup = 60, chains = 2) {
  briefly(semspec(..., seed = seed, draws = draws, warmup = warmup, chains = chains, threads = 1))
}

fit <- semspec(two_factors, pupils, seed = 1, threads = 1)
