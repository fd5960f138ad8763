# The laws of the inputs, by the names and with the arguments of R's own distributions.

# Each gives its parameters in the order that inst/python/rkhsmetamod_bridge/laws.py takes them.
families <- list(
  unif = function(min = 0, max = 1) list(min = min, max = max),
  norm = function(mean = 0, sd = 1) list(mean = mean, sd = sd),
  lnorm = function(meanlog = 0, sdlog = 1) list(meanlog = meanlog, sdlog = sdlog),
  beta = function(shape1, shape2) list(shape1 = shape1, shape2 = shape2),
  binom = function(size, prob) list(size = size, prob = prob),
  chisq = function(df) list(df = df),
  exp = function(rate = 1) list(rate = rate),
  gamma = function(shape, rate = 1, scale = 1 / rate) {
    if (!missing(rate) && !missing(scale)) stop("give rate or scale, not both")
    list(shape = shape, scale = scale)
  },
  geom = function(prob) list(prob = prob),
  logis = function(location = 0, scale = 1) list(location = location, scale = scale),
  lunif = function(min, max) list(min = min, max = max),
  nbinom = function(size, prob) list(size = size, prob = prob),
  pois = function(lambda) list(lambda = lambda),
  t = function(df) list(df = df),
  triangle = function(a = 0, b = 1, c = (a + b) / 2) list(a = a, b = b, c = c),
  truncnorm = function(a = -Inf, b = Inf, mean = 0, sd = 1) list(a = a, b = b, mean = mean, sd = sd),
  weibull = function(shape, scale = 1) list(shape = shape, scale = scale)
)

parameters_beside_ranges <- setdiff(unlist(lapply(families, function(f) names(formals(f)))), c("min", "max", "a", "b"))

law <- function(family, ...) {
  call <- sys.call()
  if (!(is.character(family) && isTRUE(family %in% names(families)))) {
    fail(paste("family must be one of", toString(names(families))), call)
  }
  parameters <- tryCatch(families[[family]](...), error = function(error) {
    fail(paste0(family, " takes ", toString(names(formals(families[[family]]))), ": ", conditionMessage(error)), call)
  })
  is_number <- vapply(parameters, function(x) is.numeric(x) && length(x) == 1 && !is.na(x), NA)
  if (!all(is_number)) {
    fail(paste(names(parameters)[!is_number][1], "must be one number"), call)
  }
  structure(list(family = family, parameters = vapply(parameters, as.double, 0)), class = "rkhs_law")
}

format.rkhs_law <- function(x, ...) {
  paste0(x$family, "(", toString(paste(names(x$parameters), "=", signif(x$parameters, 6))), ")")
}

print.rkhs_law <- function(x, ...) {
  writeLines(format(x))
  invisible(x)
}

# `inputs` as a list by name. One law, or a list without names, stands for the `columns`.
name_inputs <- function(inputs, columns) {
  if (!is.null(inputs) && (!is.list(inputs) || inherits(inputs, "rkhs_law"))) {
    inputs <- rep(list(inputs), length(columns))
  }
  if (length(inputs) && is.null(names(inputs))) {
    if (length(inputs) != length(columns)) {
      refuse("inputs must have names, or an entry for each of the ", length(columns), " inputs")
    }
    names(inputs) <- columns
  }
  as.list(inputs)
}

# With no table to learn the inputs from, `inputs` must describe each.
require_law_for_each <- function(inputs) {
  if (!is.list(inputs) || inherits(inputs, "rkhs_law") || !length(inputs)) {
    refuse("inputs must be a list with a law for each input, such as list(heat = c(20, 80))")
  }
}

encode_inputs <- function(inputs) {
  if (length(inputs)) as_node("laws", data = encode(as_dict(lapply(inputs, encode_law), "inputs")))
}

encode_law <- function(x) {
  if (inherits(x, "rkhs_law")) {
    return(as_plain(list(family = x$family, values = as.list(unname(x$parameters)), text = format(x))))
  }
  if (!is.null(dim(x))) {
    refuse("inputs must be a list with an entry for each input, not a matrix")
  }
  if (is.numeric(x) && length(x) == 2 && any(tolower(names(x)) %in% parameters_beside_ranges)) {
    refuse(deparse1(x), " would be read as c(low, high). For a distribution, write law(), as in law(\"norm\", 1, 2)")
  }
  if (is.null(x) || (is.character(x) && length(x) == 1) || (is.numeric(x) && length(x) <= 2)) {
    return(as_plain(x))
  }
  levels <- if (is.factor(x)) levels(x) else unlist(x, use.names = FALSE)
  if (!is_column(levels) || anyNA(levels) || (is.list(x) && !is.null(names(x)))) {
    refuse("each of inputs must be c(low, high), a law(), or levels with no NA; got ", deparse1(x, nlines = 1))
  }
  as_plain(list(levels = if (is.character(levels)) strings(levels) else as.list(as.vector(levels))))
}
