# Rscript everyday.R CASE DATA.csv: prints the peer of a case in everyday.py or further.py, and
# its CPU seconds.
arguments <- commandArgs(trailingOnly = TRUE)
d <- read.csv(arguments[2])

scale_of <- function(f) paste(f, "=~", paste0(f, c(2, 1, 3:5), collapse = " + "))
five <- paste(sapply(c("A", "C", "E", "N", "O"), scale_of), collapse = "\n")
classes <- quote(poLCA(as.matrix(d) ~ 1, d, nclass = 3, nrep = 10, na.rm = FALSE, verbose = FALSE))

peer <- switch(arguments[1],
  "CFA" = list("lavaan", quote(cfa(five, d, missing = "ml"))),
  "ordinal CFA" = list("lavaan", quote(cfa(five, d, ordered = TRUE, missing = "pairwise"))),
  "graded responses" = list("mirt", quote(
    mirt(d, 1, itemtype = "graded", SE = TRUE, verbose = FALSE)
  )),
  "classes, carcinoma" = ,
  "classes, election" = list("poLCA", classes),
  "profiles" = list("mclust", quote(
    MclustBootstrap(Mclust(d, G = 3, modelNames = "VVI", verbose = FALSE), verbose = FALSE)
  )),
  "random slopes" = list("lme4", quote(lmer(mAch ~ cses * meanses + (cses | cluster), d))),
  "clustered binary" = list("lme4", quote(
    glmer(use ~ age + urban + (1 | district), d, binomial("probit"))
  )),
  "clustered counts" = list("lme4", quote(glmer(TICKS ~ cHEIGHT + (1 | BROOD), d, poisson))),
  "binary items, logit" = list("mirt", quote(mirt(d, 1, SE = TRUE, verbose = FALSE))),
  "ordinal invariance" = list("lavaan", quote(cfa(
    "N =~ N1 + N2 + N3 + N4 + N5", d, ordered = TRUE, missing = "pairwise", group = "gender",
    group.equal = c("loadings", "thresholds"), parameterization = "theta"
  ))),
  "exploratory factors" = list("lavaan", quote(efa(d, nfactors = 5, missing = "ml"))),
  "zero-inflated counts" = list("pscl", quote(
    zeroinfl(visits ~ chronic + school + insurance, d, dist = "negbin")
  )),
  "survival" = list("survival", quote(survreg(Surv(dtime, death) ~ age + nodes + hormon, d))),
  "clustered binary, logit" = list("lme4", quote(
    glmer(use ~ age + urban + (1 | district), d, binomial)
  )),
  "three levels" = list("lme4", quote(lmer(math ~ year + (year | cluster) + (year | outer), d))),
  "autoregression" = list("nlme", quote(
    lme(protein ~ Time + Diet, d, ~ 1 | Cow, corAR1(form = ~ Time | Cow))
  )),
  "sampling weights" = list("lavaan", quote(sem(
    "f =~ imbgeco + imueclt + imwbcnt; f ~ eduyrs + female", d, sampling.weights = "pspwght"
  )))
)

suppressMessages(library(peer[[1]], character.only = TRUE))
set.seed(1)
spent <- suppressWarnings(system.time(eval(peer[[2]])))
cat(peer[[1]], spent[["user.self"]] + spent[["sys.self"]], "\n")
