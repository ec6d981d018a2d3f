# Coming from lavaan. Run this with `semspec r vignettes/from_lavaan.R`, or in R after
# `semspec r --install`.
#
# Holzinger and Swineford (1939) tested pupils at two Chicago schools. Do the schools differ in
# verbal ability, and in speed?

library(semspec)

say <- function(...) writeLines(c("", strwrap(sprintf(...), 96), ""))
pupils <- example_data("holzinger")

# The model and its options are lavaan's. With equal loadings and intercepts, the second school's
# factor means are its differences from the first.
model <- "
  verbal =~ x4 + x5 + x6
  speed  =~ x7 + x8 + x9
"
equal <- c("loadings", "intercepts")
scalar <- semspec(model, pupils, group = "school", group.equal = equal, seed = 1)

# Check it before reading it. A predictive p-value near 0 means misfit.
say(
  "With all loadings and intercepts equal, the predictive p-value is %.3f and the RMSEA %.3f.",
  fit_measures(scalar)["ppp"], fit_measures(scalar)["brmsea"]
)

# x7 is speeded addition, which one school may simply practise more. Let its intercept differ.
partial <- update(scalar, group.partial = "x7 ~ 1")
stopifnot(converged(scalar), converged(partial))
print(comparison <- compare_fits(scalar, partial, criteria = "looic"))
say(
  "Freeing that intercept changes LOOIC by %.1f, and the p-value to %.3f. The RMSEA is now %.3f.",
  diff(comparison[c("scalar", "partial"), "looic"]), fit_measures(partial)["ppp"],
  fit_measures(partial)["brmsea"]
)

# The answer, with probabilities in place of tests.
summary(partial)
schools <- unique(pupils$school)
for (factor in c("verbal", "speed")) {
  difference <- paste0(factor, "~1.g2")
  limits <- confint(partial, difference)
  say(
    "%s: %s minus %s is %.2f (95%% interval %.2f to %.2f). %.0f%% of the draws are positive.",
    factor, schools[2], schools[1], coef(partial)[difference], limits[1], limits[2],
    100 * hypothesis(partial, paste(difference, "> 0"))
  )
}

# The same model and options, fitted by lavaan.
both <- compare_lavaan(partial)
print(subset(both, op == "~1" & free & lhs %in% c("verbal", "speed")), digits = 2)
say(
  "No posterior mean is more than %.2f standard errors from lavaan's estimate.",
  max(abs(both$z), na.rm = TRUE)
)
