# Wrote results.rds, with RKHSMetaModPy 1.1.0.
library(RKHSMetaModPy)
stopifnot(packageVersion("RKHSMetaModPy") == "1.1.0")
set.seed(1)

# The CRAN functions.
X <- matrix(runif(90), 30)
Y <- sin(5 * X[, 1]) + X[, 2] * X[, 3]
XT <- matrix(runif(24), 8)
Kv <- calc_Kv(X, "matern", 2, verbose = FALSE, tol = 1e-3)
res <- RKHSMetMod(Y, X, "matern", 2, c(0.01, 0), c(4, 30))
Err <- PredErr(X, XT, sin(5 * XT[, 1]), 1:2, c(0.01, 0), res, "matern", 2)
answers <- list(mu_max = mu_max(Y, Kv$kv), predicted = prediction(X, XT, "matern", 2, res, Err))
answers$indices <- SI_emp(res, Err)

# analyze(), of a number and of a curve. The noise keeps the error bars well above rounding.
runs <- data.frame(load = runif(28, 1, 2), heat = runif(28, 20, 80), metal = factor(rep(c("Ni", "Pd"), 14)))
stress <- with(runs, sin(3 * load) + load * heat / 100 + (metal == "Pd") / 2) + rnorm(28, sd = 0.03)
times <- c(0, 0.5, 1, 2, 4)
strain <- with(runs, load * exp(-outer(heat / 80, times))) + rnorm(28 * 5, sd = 0.01)
new_runs <- runs[25:28, ]
laws <- list(load = c(1, 2), heat = law("triangle", 20, 80))
analyses <- list(
  number = analyze(runs[1:24, ], stress[1:24], inputs = laws),
  curve = analyze(runs[1:24, ], strain[1:24, ], inputs = laws, over = times)
)
analysis_answers <- lapply(analyses, function(result) {
  list(predicted = predict(result, new_runs, se.fit = TRUE), indices = as.data.frame(result), ends = confint(result))
})

kept <- c("X", "Y", "XT", "Kv", "res", "Err", "answers", "new_runs", "analyses", "analysis_answers")
saveRDS(mget(kept), "results.rds")
