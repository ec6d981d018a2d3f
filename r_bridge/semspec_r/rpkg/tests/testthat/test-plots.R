test_that("a plot goes to R's device or to a file", {
  pdf(shown <- tempfile(fileext = ".pdf"))
  plot(fit)
  dev.off()
  expect_length(grepRaw("/Subtype /Image", readBin(shown, "raw", 1e7)), 1)
  plot(fit, names = c(x4 = "Paragraphs"), file = drawn <- tempfile(fileext = ".svg"))
  expect_match(readLines(drawn), "Paragraphs", all = FALSE)
  expect_error(plot(fit, file = tempfile()), "ending", class = "semspec_error")
  expect_error(plot(fit, "forrest"), "forest", class = "semspec_error")
})

test_that("the report is written", {
  path <- report(quick("x4 ~ x5", pupils), tempfile(fileext = ".html"))
  expect_match(readLines(path, warn = FALSE), "x5", all = FALSE)
})
