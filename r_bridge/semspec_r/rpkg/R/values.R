# R's many classes, reduced to the few that from_r.py knows.

plain <- function(x) {
  if (inherits(x, "semspec_fit")) {
    return(structure(x$stored, class = "semspec_fit"))
  }
  if (is.data.frame(x)) {
    return(structure(flat_columns(x), class = "data.frame", row.names = attr(x, "row.names")))
  }
  if (is.list(x)) {
    return(lapply(unclass(x), plain))
  }
  if (is.null(x)) {
    return(NULL)
  }
  if (!is.atomic(x)) {
    refuse("An argument is of class ", class(x)[1], ", which semspec has no use for.")
  }
  if (is.matrix(x) && is.numeric(x)) {
    return(matrix(as.double(x), nrow(x), dimnames = unname(dimnames(x))))
  }
  values <- plain_column(x)
  names(values) <- names(x)
  values
}

# A column may be a matrix, as from scale(), or a data frame. It is named as R prints it.
flat_columns <- function(frame) {
  parts <- Map(function(x, name) {
    if (length(dim(x)) < 2) {
      return(stats::setNames(list(plain_column(x)), name))
    }
    inner <- if (is.data.frame(x)) x else as.data.frame(matrix(x, nrow(x)))
    if (is.matrix(x)) names(inner) <- if (is.null(colnames(x))) seq_along(inner) else colnames(x)
    inner <- flat_columns(inner)
    stats::setNames(inner, if (length(inner) == 1) name else sprintf("%s.%s", name, names(inner)))
  }, unclass(frame), names(frame), USE.NAMES = FALSE)
  do.call(c, c(list(list()), parts))
}

plain_column <- function(x) {
  if (is.factor(x)) {
    levels <- replace(levels(x), is.na(levels(x)), "NA")
    class <- c(if (is.ordered(x)) "ordered", "factor")
    return(structure(as.integer(x), levels = levels, class = class))
  }
  if (inherits(x, "POSIXt")) {
    return(structure(as.double(x), class = "POSIXct", tzone = attr(x, "tzone")[1]))
  }
  if (inherits(x, "Date")) {
    return(structure(as.double(x), class = "Date"))
  }
  if (inherits(x, "integer64")) {
    return(bit64::as.character.integer64(x)) # a double would merge long ids
  }
  values <- unclass(x)
  attributes(values) <- NULL
  if (is.list(values)) {
    cell <- function(item) if (is.null(item) || is.atomic(item)) plain(item) else class(item)[1]
    return(lapply(values, cell))
  }
  if (is.complex(values) || is.raw(values)) {
    return(as.character(values))
  }
  if (inherits(x, "haven_labelled")) {
    values[values %in% attr(x, "na_values")] <- NA
    range <- attr(x, "na_range")
    if (length(range)) values[which(values >= range[1] & values <= range[2])] <- NA
  }
  values
}

# A matrix with column names is data too, as is a list of columns.
as_data <- function(data) {
  if (is.list(data) && !is.object(data)) {
    if (is.null(names(data)) || length(unique(lengths(data))) != 1) {
      refuse("A list of data must hold named columns of equal length.")
    }
    return(list2DF(data))
  }
  if (is.matrix(data)) as.data.frame(data) else data
}
