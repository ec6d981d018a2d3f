# The steps of `semspec r --install` that R has to take.
arguments <- commandArgs(trailingOnly = TRUE)

if (arguments[1] == "library") {
  writable <- .libPaths()[file.access(.libPaths(), 2) == 0]
  own <- strsplit(Sys.getenv("R_LIBS_USER"), .Platform$path.sep, fixed = TRUE)[[1]]
  cat("\n", path.expand(c(writable, own)[1]), "\n", sep = "")
} else {
  .libPaths(c(arguments[2], .libPaths()))
  tryCatch(invisible(semspec::example_data("holzinger")), error = function(error) {
    message(conditionMessage(error))
    quit(status = 1)
  })
}
