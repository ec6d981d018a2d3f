# For each reference case: the peers' settings, data and starting values, and the semspec name of
# each of their nodes.

# Iterations are a chain's. glm: whether JAGS loads that module.
settings <- list(
  holzinger     = list(jags = list(warmup = 500, draws = 20000, glm = TRUE), stan = list(warmup = 500, draws = 5000, metric = "dense_e")),
  holzinger_two = list(jags = list(warmup = 500, draws = 20000, glm = TRUE), stan = list(warmup = 500, draws = 5000, metric = "dense_e")),
  interaction   = list(jags = list(warmup = 500, draws = 7000, glm = FALSE), stan = list(warmup = 400, draws = 2000, metric = "diag_e")),
  ordinal       = list(jags = list(warmup = 200, draws = 4200, glm = TRUE), stan = list(warmup = 300, draws = 1200, metric = "diag_e")),
  mixture       = list(jags = list(warmup = 200, draws = 4000, glm = FALSE), stan = list(warmup = 400, draws = 2000, metric = "dense_e")),
  mnar          = list(jags = list(warmup = 500, draws = 10000, glm = TRUE), stan = list(warmup = 400, draws = 2000, metric = "diag_e")),
  two_level     = list(jags = list(warmup = 500, draws = 15000, glm = FALSE), stan = list(warmup = 400, draws = 2000, metric = "dense_e")),
  mixed         = list(jags = list(warmup = 400, draws = 6000, glm = TRUE), stan = list(warmup = 300, draws = 1200, metric = "diag_e")))

jit <- function(x, s = .1) x + rnorm(length(x), 0, s)
scatter <- function(y) crossprod(scale(y, scale = FALSE))
par_rows <- function(node, lhs, op, rhs) data.frame(node, lhs, op, rhs)
measurement <- function(items, factors, f, at = "") {
  j <- seq_along(f); free <- which(duplicated(f))
  rbind(par_rows(sprintf("lam[%s%d]", at, free), factors[f[free]], "=~", items[free]),
        par_rows(sprintf("theta[%s%d]", at, j), items, "~~", items),
        par_rows(sprintf("nu[%s%d]", at, j), items, "~1", ""))
}
covariances <- function(factors, at = "") {
  k <- which(upper.tri(diag(length(factors)), diag = TRUE), arr.ind = TRUE)
  par_rows(sprintf("Phi[%s%d,%d]", at, k[, 1], k[, 2]), factors[k[, 1]], "~~", factors[k[, 2]])
}
layout <- function(y, f) list(n = nrow(y), p = ncol(y), q = max(f), f = f,
                              first = which(!duplicated(f)), free = which(duplicated(f)))
linear <- function(y, f) c(layout(y, f), list(y = y, ybar = colMeans(y), S = scatter(y),
                                              zero = rep(0, max(f)), I = diag(max(f))))
start <- function(y, f) {
  centred <- scale(y, scale = FALSE); centred[is.na(centred)] <- 0
  list(nu = jit(colMeans(y, na.rm = TRUE)), l = jit(rep(.9, length(f) - max(f))),
       prec = exp(jit(log(2 / apply(y, 2, var, na.rm = TRUE)), .2)),
       xi = sapply(1:max(f), function(k) jit(rowMeans(centred[, f == k]), .3)))
}
structural <- function() list(gam = jit(.5), ppsi = exp(jit(.5)), p1 = exp(jit(0)))
cfa <- function(d, factors, f) {
  y <- as.matrix(d); q <- max(f)
  list(data = linear(y, f), inits = function() c(start(y, f), list(Prec = diag(q), Phi = diag(q))),
       names = rbind(measurement(colnames(y), factors, f), covariances(factors)))
}

cases <- list(
  holzinger = function(d) cfa(d, c("visual", "textual", "speed"), rep(1:3, each = 3)),
  holzinger_two = function(d) cfa(d, c("visual_speed", "textual"), rep(c(1, 2, 1), each = 3)),
  interaction = function(d) {
    y <- as.matrix(d); f <- rep(1:3, each = 3)
    list(data = linear(y, f),
         inits = function() c(start(y, f), list(gam = jit(c(.3, .3, 0, 0)), ppsi = 2, p1 = 1, p2 = 1, b = 0,
                                                Phi = diag(2), z = rnorm(nrow(y)))),
         names = rbind(measurement(colnames(y), c("eta", "xi1", "xi2"), f), covariances(c("xi1", "xi2")),
                       par_rows(sprintf("gam[%d]", 1:4), "eta", "~", c("xi1", "xi2", "xi1:xi2", "xi1:xi1")),
                       par_rows("psi", "eta", "~~", "eta")))
  },
  ordinal = function(d) {
    y <- as.matrix(d); f <- rep(1:2, each = 4); n <- nrow(y)
    k <- unname(apply(y, 2, max) - 1); hi <- cumsum(k); lo <- hi - k + 1
    item <- c(col(y)); v <- c(y); end <- which(v == 1 | v == k[item] + 1); mid <- setdiff(seq_along(v), end)
    list(data = c(layout(y, f), list(y = y, top = (y == 2) + 0, lo = lo, hi = hi,
           binary = which(k == 1), graded = which(k > 1),
           n_end = length(end), end_cell = end, end_sign = ifelse(v[end] == 1, 1, -1),
           end_cut = ifelse(v[end] == 1, lo[item[end]], hi[item[end]]), n_mid = length(mid), mid_cell = mid,
           mid_lo = lo[item[mid]] + v[mid] - 2, mid_hi = lo[item[mid]] + v[mid] - 1)),
         inits = function() {
           cuts <- lapply(1:8, function(j) I(sort(jit(1.4 * qnorm(cumsum(tabulate(y[, j]))[1:k[j]] / n), .05))))
           s <- start(scale(y), f)
           c(s["l"], structural(), setNames(cuts, paste0("c", 1:8)),
             list(t0 = unlist(cuts), u = s$xi, b = jit(.7), z1 = s$xi[, 1], z2 = rnorm(n, 0, .5)))
         },
         names = rbind(subset(measurement(colnames(y), c("f1", "f2"), f), op == "=~"),
                       par_rows(c("gam", "phi1", "psi"), c("f2", "f1", "f2"), c("~", "~~", "~~"), c("f1", "f1", "f2")),
                       par_rows(sprintf("tau[%d]", 1:sum(k)), rep(colnames(y), k), "|", paste0("t", sequence(k)))))
  },
  mixture = function(d) {
    y <- as.matrix(d); f <- rep(1:2, each = 3)
    km <- kmeans(y, 2, nstart = 10); z <- unname(rank(km$centers[, 1])[km$cluster])
    eye <- aperm(array(diag(2), c(2, 2, 2)), c(3, 1, 2))
    pj <- sequence(1:6); pk <- rep(1:6, 1:6)
    list(data = c(linear(y, f), list(nought = 0, pj = pj, pk = pk,
                                     yy = sweep(y[, pj] * y[, pk], 2, ifelse(pj == pk, -.5, -1), "*"))),
         inits = function() {
           s <- lapply(1:2, function(k) start(y[z == k, ], f))
           c(sapply(c("nu", "l", "prec"), function(v) rbind(s[[1]][[v]], s[[2]][[v]]), simplify = FALSE),
             list(w = c(.5, .5), Phi = eye, w1 = .5, p1 = c(1, 1), p2 = c(1, 1), b = c(0, 0)))
         },
         check = function(draws) stopifnot(draws[, , "nu[1,1]"] < draws[, , "nu[2,1]"]),
         names = do.call(rbind, lapply(1:2, function(k) cbind(rbind(
           measurement(colnames(y), c("f1", "f2"), f, paste0(k, ",")), covariances(c("f1", "f2"), paste0(k, ",")),
           par_rows(sprintf("w[%d]", k), "class", "weight", "")), class = k))))
  },
  mnar = function(d) {
    y <- as.matrix(d); r <- is.na(y[, 5]); s <- cfa(d, c("f1", "f2"), rep(1:2, each = 3))
    list(data = c(s$data, list(r = r + 0, n0 = sum(!r), ybar0 = colMeans(y[!r, ]), S0 = scatter(y[!r, ]),
                               X0 = y[!r, c(5, 1)], n1 = sum(r), ybar1 = colMeans(y[r, -5]),
                               S1 = scatter(y[r, -5]), Y1 = y[r, -5])),
         inits = function() c(s$inits(), list(a = jit(c(qlogis(mean(r)), 0, 0), .2), z = rnorm(sum(r)))),
         names = rbind(s$names, par_rows(sprintf("a[%d]", 1:3), "missing(y5)", c("~1", "~", "~"), c("", "y5", "y1"))))
  },
  two_level = function(d) {
    y <- as.matrix(d[paste0("y", 1:4)]); f <- rep(1, 4); g <- d$cluster; size <- tabulate(g)
    yx <- cbind(y, d$x); means <- rowsum(yx, g) / size; m <- sort(unique(size))
    m1 <- measurement(colnames(y), "fw", f); m2 <- measurement(colnames(y), "fb", f)
    m2$node <- sub("(lam|theta)", "\\1b", m2$node)
    list(data = list(n = nrow(y), p = 4, G = max(g), y = y, x = d$x, cluster = g, W = crossprod(yx - means[g, ]),
                     K = length(m), m = m, clusters = tabulate(size)[m],
                     M = lapply(m, function(k) crossprod(cbind(means, 1)[size == k, , drop = FALSE]))),
         inits = function() {
           w <- start(y - means[g, 1:4], f); b <- start(means[, 1:4], f)
           c(structural(), list(nu = b$nu, l = w$l, lb = b$l, prec = w$prec, precb = b$prec,
                                fw = c(w$xi), fb = c(b$xi), u = means[, 1:4]))
         },
         names = rbind(cbind(rbind(subset(m1, op != "~1"), par_rows(c("gam", "psi"), "fw", c("~", "~~"), c("x", "fw"))), level = 1),
                       cbind(rbind(m2, par_rows("phi1", "fb", "~~", "fb")), level = 2)))
  },
  mixed = function(d) {
    y <- as.matrix(d[c("y1", "y2", "y3", "x1", "x2")]); f <- c(1, 1, 1, 2, 2); n <- nrow(y)
    ref <- which(d$g == "A"); other <- which(d$g != "A"); ones <- rep(1, length(other))
    list(data = c(linear(y, f), list(count = d$count, ref = ref, other = other, n_ref = length(ref),
                    n_other = length(other), win = match(d$g[other], c("B", "C")),
                    positive = matrix(0, length(ref), 2), above = ones, beats = ones)),
         inits = function() c(start(y, f), structural(), list(nc = jit(log(mean(d$count))), lc = jit(.3),
                                mu = jit(c(0, 0)), lg = jit(.5), v = ones, z1 = rnorm(n), z2 = rnorm(n))),
         names = rbind(measurement(colnames(y), c("eta", "xi"), f),
                       par_rows(c("lc", "lg"), c("eta", "xi"), "=~", c("count", "g")),
                       par_rows(c("nc", "mu[1]", "mu[2]"), c("count", "g[B]", "g[C]"), "~1", ""),
                       par_rows(c("gam", "phi1", "psi"), c("eta", "xi", "eta"), c("~", "~~", "~~"), c("xi", "xi", "eta"))))
  })
