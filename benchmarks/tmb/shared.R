# Fits shared.cpp by Laplace's method, with the hyperparameters at their mode.
# Rscript shared.R LIBRARY DATA_FOLDER SCALE OUT.csv
suppressPackageStartupMessages({library(TMB); library(Matrix)})
arguments <- commandArgs(trailingOnly = TRUE)
invisible(dyn.load(dynlib(arguments[1])))

areas <- read.csv(file.path(arguments[2], "areas.csv"), colClasses = c(id = "character"))
edges <- read.csv(file.path(arguments[2], "edges.csv"), colClasses = "character")
outcomes <- sub("_obs$", "", grep("_obs$", names(areas), value = TRUE))
n <- nrow(areas)
p <- length(outcomes)
ends <- cbind(match(edges$from, areas$id), match(edges$to, areas$id))
W <- sparseMatrix(c(ends), c(ends[, 2:1]), x = 1, dims = c(n, n), use.last.ij = TRUE)
degree <- rowSums(W)
Q <- as.numeric(arguments[3]) * (Diagonal(x = degree) - W) + Diagonal(x = ifelse(degree > 0, 1e-5, 1))

model <- MakeADFun(
  data = list(
    observed = as.matrix(areas[paste0(outcomes, "_obs")]),
    expected = as.matrix(areas[paste0(outcomes, "_exp")]),
    Q = as(Q, "generalMatrix")
  ),
  parameters = list(
    loading = rep(0.15, p), log_specific_sd = rep(log(0.1), p), log_noise_sd = rep(log(0.1), p),
    intercept = numeric(p), shared = numeric(n), specific = matrix(0, n, p), log_risk = matrix(0, n, p)
  ),
  random = c("intercept", "shared", "specific", "log_risk"), DLL = "shared", silent = TRUE
)
mode <- nlminb(model$par, model$fn, model$gr, control = list(rel.tol = 1e-8))
report <- sdreport(model)
stopifnot(report$pdHess)

own <- names(report$par.random) == "log_risk"
variance <- report$diag.cov.random[own]
risk <- exp(report$par.random[own] + variance / 2)
risks <- data.frame(
  id = areas$id, outcome = rep(outcomes, each = n), mean = risk, sd = risk * sqrt(expm1(variance))
)
write.csv(risks, arguments[4], row.names = FALSE)
