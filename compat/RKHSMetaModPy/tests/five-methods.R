# The five methods, from R alone. In each problem only a few columns matter, and the method must find them.
library(RKHSMetaModPy)
set.seed(1)

simulate <- function(runs) 2 * runs$a + 6 * (runs$b - 0.5) * (runs$c - 0.5)
runs <- design(list(a = c(0, 1), b = c(0, 1), c = c(0, 1), idle = c(0, 1)), 50)
runs$y <- simulate(runs) + rnorm(50, sd = 0.02)
X <- as.matrix(runs[1:4])

# 1. The RKHS ridge group sparse metamodel.
models <- RKHSMetMod(runs$y, X, "matern", 2, gamma = 0, frc = 64)
indices <- SI_emp(models)[[1]]
stopifnot(setequal(names(sort(indices, decreasing = TRUE))[1:2], c("v1.", "v2.3.")))

# 2. Lasso Kriging.
kriged <- analyze(y ~ ., runs, inputs = c(0, 1), method = "lasso-kriging")
stopifnot(all(c("a", "b:c") %in% names(coef(kriged))), kriged$q2 > 0.99)

# 3. Hierarchical kernel learning.
selection <- hierarchical(y ~ ., runs, nfolds = 3)
stopifnot(identical(selection$selected, c("a", "b", "c")))

# 4. sail. The dose changes the effect of a.
dose <- rnorm(50)
response <- 2 * dose + 4 * runs$a * (1 + dose) + rnorm(50, sd = 0.2)
interactions <- cv.sail(X, response, dose, basis = function(i) i, nlambda = 10, lambda.factor = 0.01, nfolds = 3)
stopifnot(all(c("a_1", "E", "a_1:E") %in% rownames(predict(interactions, type = "nonzero"))))

# 5. The knowledge gradient, in a campaign that is put away after each run.
candidates <- as.data.frame(matrix(runif(400), 50))
experiment <- function(setting) 3 * setting$V2 - 2 * setting$V5
file <- tempfile(fileext = ".rds")
saveRDS(campaign(candidates = candidates, belief = "sparse", noise_variance = 1e-4), file)
for (run in 1:10) {
  search <- readRDS(file)
  setting <- ask(search)
  saveRDS(tell(search, setting, experiment(setting)), file)
}
stopifnot(experiment(best(readRDS(file))) == max(experiment(candidates)))
