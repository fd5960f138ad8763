# sail(): sparse additive interaction learning, with the arguments and the fields of the R package sail 0.1.0.
#
# R expands the columns of x in their bases (sail-basis.R), and Python's SailRegressor or SailClassifier fits the path.
# The class is not "sail", so that both packages can be loaded at once without taking each other's methods.

# The package sail ends its path once this share of the deviance is explained,
saturated_deviance <- 0.999
# and does not judge that the deviance has stalled while less than this share is.
least_stalled_deviance <- 0.001

sail <- function(x, y, e, basis = function(i) splines::bs(i, df = 5), strong = TRUE,
                 group.penalty = c("gglasso", "grMCP", "grSCAD"), family = c("gaussian", "binomial"),
                 center.x = TRUE, center.e = TRUE, expand = TRUE, group = NULL, weights = NULL, penalty.factor = NULL,
                 lambda.factor = NULL, lambda = NULL, alpha = 0.5, nlambda = 100, thresh = 1e-4,
                 fdev = if (is.null(lambda)) 1e-5 else 0, maxit = 10000, dfmax = NULL, verbose = 0) {
  call <- match.call()
  has_basis <- !missing(basis)
  as_call_of("sail", {
    has_names <- any(is_named_column(x))
    x <- sail_matrix(x, "x")
    e <- sail_exposure(e, nrow(x), "e")
    refuse_unsupported(group.penalty, center.x, center.e, weights, nrow(x))
    family <- one_of(family, c("gaussian", "binomial"))
    response <- read_response(y, nrow(x), has_classes = family == "binomial")
    if (!is_true(expand) && has_basis) refuse("with expand = FALSE, x is used as it is: leave out basis")
    if (expand && !is.null(group)) refuse("group needs expand = FALSE")
    if (!(is.numeric(fdev) && isTRUE(fdev >= 0))) refuse("fdev must be one number, at least 0")
    require_count(nlambda, "nlambda", least = 2)

    features <- if (expand) expanded_features(x, basis) else grouped_features(x, group)
    n_terms <- 1 + 2 * length(features$terms)
    if (!is.null(penalty.factor) && length(penalty.factor) != n_terms) {
      refuse("penalty.factor must have ", n_terms, " numbers: for e, each main effect, and each interaction")
    }
    by_group <- order(features$group) # Python numbers the groups in the order of their first columns
    path <- in_sails_words(python(
      "sail.fit_path", unname(cbind(e, features$columns[, by_group])), as.matrix(response$values),
      is_binomial = family == "binomial", heredity = if (is_true(strong)) "strong" else "weak",
      input_groups = as_plain(strings(paste("group", features$group[by_group]))),
      lambdas = if (is.null(lambda)) nlambda else as.list(unname(lambda)), lambda_min_ratio = lambda.factor,
      lambda_weights = unname(penalty.factor), alpha = alpha, tol = thresh, max_iter = maxit, max_terms = dfmax,
      verbose = verbose > 0
    ))
    settings <- list(
      call = call, lambda2 = alpha, nobs = nrow(x), nvars = length(features$terms), vnames = colnames(x),
      ncols = tabulate(features$group), strong = strong, family = family, expand = expand, group = group,
      classes = response$classes, x = x, y = response$values, e = e, bases = features$bases,
      means = colMeans(features$columns), has.names = has_names
    )
    structure(c(path_fields(path, features, fdev), settings), class = "rkhs_sail")
  })
}

refuse_unsupported <- function(group.penalty, center.x, center.e, weights, n_rows) {
  if (one_of(group.penalty, c("gglasso", "grMCP", "grSCAD")) != "gglasso") {
    refuse("group.penalty = \"", group.penalty, "\" is not supported: only the group lasso, \"gglasso\", is")
  }
  if (!is_true(center.x) || !is_true(center.e)) {
    refuse("center.x = FALSE and center.e = FALSE are not supported: the bases and e are always centred")
  }
  if (!is.null(weights) && !identical(as.double(weights), rep(1, n_rows))) {
    refuse("weights are not supported: every row has the weight 1")
  }
}

# Evaluates `code`, and gives Python's parameters the names of sail()'s arguments in its errors and warnings.
in_sails_words <- function(code) {
  arguments <- c(
    lambda_min_ratio = "lambda.factor", lambda_weights = "penalty.factor", max_terms = "dfmax", max_iter = "maxit",
    tol = "thresh", `lambdas must` = "lambda must", `exposure x1` = "exposure e"
  )
  reworded <- function(condition) {
    text <- conditionMessage(condition)
    for (name in names(arguments)) text <- gsub(paste0("\\b", name, "\\b"), arguments[[name]], text)
    text
  }
  withCallingHandlers(code,
    rkhsmetamod_error = function(error) refuse(reworded(error)),
    rkhsmetamod_warning = function(condition) {
      caution(reworded(condition))
      invokeRestart("muffleWarning")
    }
  )
}

# Returns the fields of a fit that have an entry or a column for each lambda, named as the package sail names them.
path_fields <- function(path, features, fdev) {
  kept <- seq_len(path_length(path$deviance_explained, fdev))
  steps <- paste0("s", kept)
  by_step <- function(values, rows, labels) matrix(values[rows, kept], length(rows), dimnames = list(labels, steps))
  functions <- colnames(features$columns)
  in_fit_order <- order(order(features$group)) # each column's position once they are sorted by group
  terms <- features$terms
  term_labels <- c(terms, paste0(terms, ":E"))
  is_active <- by_step(path$active, c(1 + seq_along(term_labels), 1), c(term_labels, "E")) # Python has E first
  count_active <- function(rows) unname(colSums(is_active[rows, , drop = FALSE]))
  list(
    a0 = stats::setNames(path$intercept[kept], steps),
    beta = by_step(path$coefficients, 1 + in_fit_order, functions),
    alpha = by_step(path$coefficients, 1 + length(functions) + in_fit_order, paste0(functions, ":E")),
    gamma = by_step(path$gamma, seq_along(terms), paste0(terms, "E")),
    bE = stats::setNames(path$coefficients[1, kept], steps),
    active = lapply(kept, function(step) rownames(is_active)[is_active[, step]]),
    lambda = path$lambda[kept], lambda.max = path$lambda_max, nlambda = length(kept),
    dfbeta = count_active(seq_along(terms)), dfalpha = count_active(length(terms) + seq_along(terms)),
    dfenviron = count_active(nrow(is_active)), dev.ratio = path$deviance_explained[kept],
    converged = path$converged[kept], main.effect.names = functions, interaction.names = paste0(functions, ":E")
  )
}

# Returns how many lambdas to keep: up to the first that changes the explained deviance by less than the fraction
# `fdev`, or that explains nearly all of it. With `fdev` 0, all are kept.
path_length <- function(explained, fdev) {
  now <- explained[-1]
  before <- explained[-length(explained)]
  has_stalled <- now > least_stalled_deviance & abs(now - before) < fdev * before
  last <- 1 + which(has_stalled | now > saturated_deviance)
  if (fdev > 0 && length(last)) last[1] else length(explained)
}

predict.rkhs_sail <- function(object, newx, newe, s = NULL,
                              type = c("link", "response", "coefficients", "nonzero", "class"), ...) {
  has_rows <- c(!missing(newx), !missing(newe))
  as_call_of("predict", {
    refuse_others(...)
    type <- one_of(type, c("link", "response", "coefficients", "nonzero", "class"))
    if (type == "class" && is.null(object$classes)) refuse("type = \"class\" needs family = \"binomial\"")
    coefficients <- coefficients_at(object, s)
    if (type == "coefficients") {
      return(coefficients)
    }
    if (type == "nonzero") {
      nonzero <- lapply(seq_len(ncol(coefficients)), function(k) coefficients[coefficients[, k] != 0, k, drop = FALSE])
      return(if (length(s) == 1) nonzero[[1]] else nonzero)
    }
    if (xor(has_rows[1], has_rows[2])) refuse("give both newx and newe, or neither")
    x <- if (all(has_rows)) new_sail_matrix(object, newx) else object$x
    e <- if (all(has_rows)) sail_exposure(newe, nrow(x), "newe") else object$e
    warn_if_far_out(object, x, coefficients)
    on_scale(sail_design(object, x, e) %*% coefficients, type, object$classes)
  })
}

coef.rkhs_sail <- function(object, s = NULL, ...) {
  as_call_of("coef", {
    refuse_others(...)
    coefficients_at(object, s)
  })
}

# Returns a matrix with a row for each column of sail_design(), and a column for each penalty in `s` or on the path.
coefficients_at <- function(object, s) {
  on_path <- rbind(`(Intercept)` = object$a0, object$beta, E = object$bE, object$alpha)
  if (is.null(s)) {
    return(on_path)
  }
  if (!is.numeric(s) || !length(s) || !all(is.finite(s) & s >= 0)) refuse("s must be one or more numbers, at least 0")
  weights <- in_sails_words(python("sail.weights_at", as.list(object$lambda), object$lambda.max, as.list(unname(s))))
  structure(on_path %*% weights, dimnames = list(rownames(on_path), seq_along(s)))
}

print.rkhs_sail <- function(x, digits = max(3, getOption("digits") - 3), ...) {
  cat("Call: ", deparse1(x$call, nlines = 3), "\n\n", sep = "")
  print(data.frame(
    df_main = x$dfbeta, df_interaction = x$dfalpha, df_environment = x$dfenviron,
    `%Dev` = signif(x$dev.ratio, digits), Lambda = signif(x$lambda, digits),
    row.names = names(x$a0), check.names = FALSE
  ), ...)
  invisible(x)
}
