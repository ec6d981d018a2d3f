# R's vectors as bytes. The other end is wire.py, which describes the format.

wire_types <- c("NULL", "logical", "integer", "double", "character", "raw", "list")

pack <- function(x) {
  out <- rawConnection(raw(), "wb")
  on.exit(close(out))
  put <- function(values) writeBin(values, out, endian = "little")
  put_strings <- function(strings) {
    absent <- is.na(strings)
    content <- writeBin(as_utf8(replace(strings, absent, "")), raw(), useBytes = TRUE)
    put(as.raw(absent))
    put(length(content))
    put(content)
  }
  put_vector <- function(x) {
    described <- attributes(x)
    attributes(x) <- NULL
    put(c(match(typeof(x), wire_types) - 1L, length(x), length(described)))
    switch(typeof(x),
      "NULL" = NULL,
      character = put_strings(x),
      list = lapply(x, put_vector),
      put(x)
    )
    for (name in names(described)) {
      put_strings(name)
      put_vector(described[[name]])
    }
  }
  put_vector(x)
  rawConnectionValue(out)
}

unpack <- function(bytes) {
  source <- rawConnection(bytes)
  on.exit(close(source))
  take <- function(type, n) readBin(source, type, n, endian = "little")
  take_strings <- function(n) {
    absent <- as.logical(take("raw", n))
    size <- take("integer", 1)
    strings <- readBin(take("raw", size), "character", n)
    if (n) Encoding(strings) <- "UTF-8"
    replace(strings, absent, NA)
  }
  take_vector <- function() {
    head <- take("integer", 3)
    type <- wire_types[head[1] + 1]
    x <- switch(type,
      "NULL" = NULL,
      character = take_strings(head[2]),
      list = lapply(seq_len(head[2]), function(i) take_vector()),
      take(type, head[2])
    )
    for (i in seq_len(head[3])) {
      name <- take_strings(1)
      attr(x, name) <- take_vector()
    }
    x
  }
  take_vector()
}

as_utf8 <- function(strings) {
  # In the C locale, enc2utf8() would spell out the bytes of text that is UTF-8 already.
  unmarked <- Encoding(strings) == "unknown" & validUTF8(strings)
  if (any(unmarked)) Encoding(strings)[unmarked] <- "UTF-8"
  enc2utf8(strings)
}
