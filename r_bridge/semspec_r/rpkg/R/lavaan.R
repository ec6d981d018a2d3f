# The comparison with lavaan. Python writes the model and joins the tables (lavaan.py).

compare_lavaan <- function(fit) {
  on_fit(fit, "lavaan_comparison", run_lavaan(on_fit(fit, "lavaan_request")))
}

# Python calls this too, outside the package, so it uses base R alone.
run_lavaan <- function(arguments) {
  if (!requireNamespace("lavaan", quietly = TRUE)) {
    return(list(absent = TRUE))
  }
  said <- list()
  note <- function(warning) {
    said[[length(said) + 1]] <<- conditionMessage(warning)
    invokeRestart("muffleWarning")
  }
  estimate <- function() {
    # lavaan prints tables with its errors, and they hold Python's aliases.
    utils::capture.output(fit <- do.call("lavaan", arguments, envir = asNamespace("lavaan")))
    if (!lavaan::lavInspect(fit, "converged")) stop("it did not converge.")
    table <- as.data.frame(lavaan::parTable(fit))
    if (is.null(table$se)) table$se <- NA_real_
    list(
      table = table[c("lhs", "op", "rhs", "block", "est", "se")],
      estimator = lavaan::lavInspect(fit, "options")$estimator
    )
  }
  answer <- tryCatch(
    withCallingHandlers(estimate(), warning = note),
    interrupt = function(condition) list(interrupted = TRUE),
    error = function(error) list(error = conditionMessage(error))
  )
  c(answer, list(warnings = said))
}
