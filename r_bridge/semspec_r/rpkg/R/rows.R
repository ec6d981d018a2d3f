# Results with a row for each row of the data.

scores <- function(fit, newdata = NULL, level = 1, intercepts = FALSE) {
  on_fit(fit, "scores", newdata = as_data(newdata), level = level, intercepts = intercepts)
}

score_draws <- function(fit, m, newdata = NULL, level = 1, intercepts = FALSE) {
  on_fit(fit, "score_draws", m, newdata = as_data(newdata), level = level, intercepts = intercepts)
}

# As in lavaan, the default is factor scores.
predict.semspec_fit <- function(object, newdata = NULL, type = NULL, ...) {
  if (is.null(type)) type <- if (any(parameter_estimates(object)$op == "=~")) "lv" else "response"
  method <- c(lv = "scores", response = "predict", class = "classes")
  if (!isTRUE(type %in% names(method))) refuse('`type` must be "lv", "response" or "class".')
  on_fit(object, method[[type]], newdata = as_data(newdata), ...)
}

imputations <- function(fit, m) on_fit(fit, "imputations", m)

classes <- function(fit, newdata = NULL) on_fit(fit, "classes", newdata = as_data(newdata))
