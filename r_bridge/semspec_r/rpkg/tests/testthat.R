library(testthat)
library(semspec)

test_check("semspec")
