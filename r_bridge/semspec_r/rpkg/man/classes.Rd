\name{classes}
\alias{classes}
\alias{n_classes}
\alias{at_k}
\alias{k_summary}
\alias{moves}
\alias{class_summary}
\alias{entropy}
\alias{separation}
\title{Latent Classes}
\description{
Results of a model with \code{mixture()}. Under \code{K=auto}, every result is for the most probable
number of classes, unless \code{at_k} picks another.
}
\usage{
classes(fit, newdata = NULL)
n_classes(fit)
at_k(fit, K)
k_summary(fit)
moves(fit)
class_summary(fit)
entropy(fit)
separation(fit)
}
\arguments{
\item{fit}{a fit from \code{\link{semspec}}.}
\item{newdata}{a data frame. The default is the fitted data.}
\item{K}{a number of classes.}
}
\value{
\item{classes}{each row's probabilities of membership, a column a class.}
\item{n_classes}{the posterior probabilities of K, named by K.}
\item{at_k}{the fit given K classes.}
\item{k_summary}{those probabilities with their errors, and in each chain.}
\item{moves}{how often births, deaths, splits and merges were tried and accepted.}
\item{class_summary}{each class's size and share.}
\item{entropy}{how clearly the rows are sorted, from 0 to 1.}
\item{separation}{the Mahalanobis distance between each pair of classes.}
}
\examples{
simulated <- simulate_data("y ~ c(0, 6)*1; mixture(K=2)", 200, seed = 1)
fit <- semspec("y ~ 1; mixture(K=2)", simulated, seed = 1)
class_summary(fit)
head(classes(fit))
}
