# Fits each model of FOLDER/cases.json to FOLDER/<number>.csv, and writes <number>.out.csv.
suppressMessages(library(lavaan))
folder <- commandArgs(TRUE)[1]
cases <- jsonlite::fromJSON(file.path(folder, "cases.json"), simplifyDataFrame = FALSE)
for (k in seq_along(cases)) {
  options <- cases[[k]]
  names(options) <- gsub("_", ".", names(options))
  fitter <- if (isTRUE(options$growth)) "growth" else "sem"
  options$growth <- NULL
  options$data <- read.csv(file.path(folder, paste0(k, ".csv")))
  if (!is.null(options$ordered)) options$parameterization <- "theta"
  else if (anyNA(options$data)) options$missing <- "ml"
  else if (is.null(options$information)) options$information <- "observed"
  fit <- do.call(fitter, c(options, meanstructure = TRUE))
  stopifnot(lavInspect(fit, "converged"))
  write.csv(parTable(fit), file.path(folder, paste0(k, ".out.csv")))
}
