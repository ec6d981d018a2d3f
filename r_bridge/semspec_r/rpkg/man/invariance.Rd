\name{invariance}
\alias{invariance}
\title{Measurement Invariance}
\description{
Fits the configural, metric, scalar and strict models, and compares them.
}
\usage{
invariance(model, data, group, seed = NULL, progress = interactive(), ...)
}
\arguments{
\item{model, data, group, seed, progress}{as for \code{\link{semspec}}.}
\item{...}{other options of \code{semspec}, such as \code{group.partial}, and \code{criteria}, as for
  \code{\link{compare_fits}}.}
}
\value{
A data frame with a row a model. The attribute \code{fits} is a list of the fits.
}
\examples{
invariance("textual =~ x4 + x5 + x6", example_data("holzinger"), "school", seed = 1)
}
