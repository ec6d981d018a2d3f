"""The observed-data likelihood, on which criteria, Bayes factors and per-row results rest.

For an independent unit (a row, or a top-level cluster) with observed values y and unobserved
ones u, it is p(y | theta) = integral of p(y, u | theta) du. Each part of u is treated thus:

- In closed form: Gaussian latent variables, random effects and missing values that enter only
  linearly, and the probability of an ordinal category given the integration variables.
- By summation: latent classes, and missing categories that predict something, unless they have too
  many combinations.
- By adaptive Gauss-Hermite quadrature (Liu and Pierce 1994): up to four variables in which the
  integrand is smooth, such as latent variables in a product, under a link or behind ordinal items.
- By importance sampling at randomised quasi-Monte Carlo points: more dimensions than that, an
  integrand that may have several modes, and missing counts or categories that are not summed over.

A cluster's integrand holds the integrals of its rows, and at level 3 those of its clusters.

`structure` and `units` turn the model and the data into arrays, and `integral.Likelihood` evaluates
them through `stages` (compiled) or `direct` (multivariate normal rows). `rules`, `proposals` and
`accuracy` choose the points and measure the error. `tables` has the closed form for latent classes,
and `nested_normal` that for linear models of several levels. `ordinal` has a quicker integral for
factor models of ordered items.
`fitted`, `rows` and `predictions` apply all that to a posterior.
"""
