# Rscript run_peer.R CASE [jags|stan] [SCALE]
# Reruns one peer on one case and prints its timing as one JSON line. SCALE multiplies both
# warm-up and draws. Stan needs CMDSTAN to name a CmdStan directory. Optional environment:
# PEERS_BUILD, a directory that keeps compiled models; PEERS_DRAWS, a file for the draws (RDS).
here <- dirname(normalizePath(sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE))))
source(file.path(here, "peer_cases.R"))
CHAINS <- 4

# ---- Peers: each returns draws (iteration x chain x parameter) and user CPU seconds ----

words <- function(text) unique(unlist(regmatches(text, gregexpr("[A-Za-z][A-Za-z0-9_]*", text))))
stack_chains <- function(chains, nodes) aperm(simplify2array(lapply(chains, function(x) as.matrix(x)[, nodes])), c(1, 3, 2))

run_jags <- function(spec, folder, set) {
  suppressMessages(library(rjags))
  if (set$glm) load.module("glm", quiet = TRUE)
  code <- sub("#.*", "", readLines(file.path(folder, "model.jags")))
  random <- sub("(\\[.*)? ~", "", unlist(regmatches(code, gregexpr("\\w+(\\[[^]]*\\])? ~", code))))
  inits <- lapply(1:CHAINS, function(k) {
    x <- spec$inits()
    c(x[names(x) %in% random], list(.RNG.name = "base::Mersenne-Twister", .RNG.seed = k))
  })
  model <- jags.model(file.path(folder, "model.jags"), spec$data[names(spec$data) %in% words(code)],
                      inits, CHAINS, n.adapt = 0, quiet = TRUE)
  time <- system.time({
    adapt(model, set$warmup, end.adaptation = TRUE, progress.bar = "none")
    if (model$iter() < set$warmup) update(model, set$warmup, progress.bar = "none")   # nothing adapts
    out <- coda.samples(model, unique(sub("\\[.*", "", spec$names$node)), set$draws, progress.bar = "none")
  })
  list(draws = stack_chains(out, spec$names$node), cpu = time[["user.self"]],
       extra = list(version = paste("JAGS", jags.version())))
}

run_stan <- function(spec, folder, set) {
  cmdstan <- Sys.getenv("CMDSTAN")
  if (!nzchar(cmdstan)) stop("set CMDSTAN to a CmdStan directory")
  source <- file.path(folder, "model.stan")
  build <- Sys.getenv("PEERS_BUILD", tempdir()); dir.create(build, FALSE, TRUE)
  exe <- file.path(normalizePath(build), paste0("m", tools::md5sum(source)))
  call <- function(command, args) {
    log <- tempfile()
    if (system2(command, shQuote(args), stdout = log, stderr = log) != 0) stop(paste(tail(readLines(log), 20), collapse = "\n"))
  }
  if (!file.exists(exe)) {
    file.copy(source, paste0(exe, ".stan"))
    call("make", c("-C", cmdstan, "STAN_NO_RANGE_CHECKS=true", exe))
  }
  json <- function(x) {
    path <- tempfile(fileext = ".json")
    jsonlite::write_json(x[names(x) %in% words(sub("//.*", "", readLines(source))) & !sapply(x, anyNA)],
                         path, auto_unbox = TRUE, digits = NA)
    path
  }
  data <- json(spec$data); inits <- replicate(CHAINS, json(spec$inits()))
  out <- replicate(CHAINS, tempfile(fileext = ".csv"))
  time <- system.time(for (k in 1:CHAINS) call(exe, c(
    "sample", paste0("num_warmup=", set$warmup), paste0("num_samples=", set$draws), "algorithm=hmc",
    paste0("metric=", set$metric), paste0("id=", k), "random", "seed=1", "data", paste0("file=", data),
    paste0("init=", inits[k]), "output", paste0("file=", out[k]), "refresh=0")))
  columns <- c(sub("]", "", gsub("[[,]", ".", spec$names$node)), "divergent__")
  chains <- lapply(out, function(path) {
    header <- names(read.csv(path, comment.char = "#", nrows = 1))
    x <- read.csv(path, comment.char = "#", colClasses = ifelse(header %in% columns, "numeric", "NULL"))
    setNames(x[columns], c(spec$names$node, "divergent"))
  })
  version <- sub(".*= *", "", grep("stan_version", readLines(out[1], 10), value = TRUE))
  list(draws = stack_chains(chains, spec$names$node), cpu = time[["user.child"]],
       extra = list(divergences = sum(sapply(chains, function(x) sum(x$divergent))),
                    version = paste("CmdStan", paste(version, collapse = "."))))
}

main <- function(case, peer = "jags", scale = 1) {
  if (missing(case) || !case %in% names(cases) || !peer %in% c("jags", "stan") || !isTRUE(as.numeric(scale) > 0))
    stop("usage: Rscript run_peer.R CASE [jags|stan] [SCALE]; cases: ", paste(names(cases), collapse = " "), call. = FALSE)
  set.seed(1)
  folder <- file.path(here, "..", "tests", "reference", case)
  spec <- cases[[case]](read.csv(file.path(folder, "data.csv")))
  set <- settings[[case]][[peer]]
  for (v in c("warmup", "draws")) set[[v]] <- as.integer(ceiling(set[[v]] * as.numeric(scale)))
  fit <- list(jags = run_jags, stan = run_stan)[[peer]](spec, folder, set)
  if (!is.null(spec$check)) spec$check(fit$draws)
  ess <- apply(fit$draws, 3, posterior::ess_bulk); slowest <- spec$names[which.min(ess), -1]
  timing <- c(list(case = case, peer = peer, cpu_seconds = round(fit$cpu, 2), min_ess_bulk = round(min(ess), 1),
                   ess_per_cpu_second = signif(min(ess) / fit$cpu, 4),
                   max_rhat = round(max(apply(fit$draws, 3, posterior::rhat)), 4),
                   slowest = as.list(slowest), chains = CHAINS), set, fit$extra)
  if (nzchar(Sys.getenv("PEERS_DRAWS")))
    saveRDS(list(draws = fit$draws, names = spec$names, timing = timing), Sys.getenv("PEERS_DRAWS"))
  cat(jsonlite::toJSON(timing, auto_unbox = TRUE, digits = NA), "\n", sep = "")
}

if (sys.nframe() == 0) do.call(main, as.list(commandArgs(TRUE)))
