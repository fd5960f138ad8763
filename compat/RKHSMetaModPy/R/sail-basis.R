# The design matrix of a sail model. Each basis keeps the knots and the means of the training rows.

# A basis must repeat its training values to within this fraction of the largest. That allows for rounding only.
basis_tolerance <- 1e-8
# How far a value may lie outside its column's training range without a warning, as a fraction of that range.
# New rows from the same source fall a little outside it. Python's SailRegressor has the same margin.
extrapolation_margin <- 0.25

# Returns x as a matrix of finite numbers, whose columns have distinct names.
sail_matrix <- function(x, argument) {
  if (is.data.frame(x)) x <- as.matrix(x)
  if (!is.matrix(x) || !(is.numeric(x) || is.logical(x)) || !length(x)) {
    refuse(argument, " must be a matrix of numbers. For factors, use model.matrix() with expand = FALSE")
  }
  require_complete(x, argument)
  colnames(x) <- filled_names(x)
  if (anyDuplicated(c("E", colnames(x)))) refuse("the columns of ", argument, " must have distinct names other than E")
  x + 0
}

# Returns whether each column of x has a name.
is_named_column <- function(x) {
  if (is.null(colnames(x))) logical(NCOL(x)) else !is.na(colnames(x)) & nzchar(colnames(x))
}

# Returns the names of the columns of x. If column j has none, it is V<j>.
filled_names <- function(x) {
  is_named <- is_named_column(x)
  replace(sprintf("V%d", seq_along(is_named)), is_named, colnames(x)[is_named])
}

sail_exposure <- function(e, n_rows, argument) {
  if (!(is.numeric(e) || is.logical(e)) || length(e) != n_rows) {
    refuse(argument, " must have one number for each of the ", n_rows, " rows")
  }
  require_complete(e, argument)
  as.double(e)
}

# Returns `newx` with the columns of the training matrix. If both have names of their own, those are matched.
new_sail_matrix <- function(object, newx) {
  wanted <- object$vnames
  if (is.atomic(newx) && is.null(dim(newx))) newx <- if (length(wanted) > 1) t(newx) else as.matrix(unname(newx))
  if (any(is_named_column(newx))) {
    given <- filled_names(newx)
    if (anyDuplicated(given[given %in% wanted])) refuse("the columns of newx must have distinct names")
    is_out_of_place <- match(given, wanted) != seq_along(given)
    if (all(wanted %in% given)) {
      newx <- newx[, match(wanted, given), drop = FALSE]
    } else if (!isFALSE(object$has.names) || any(is_out_of_place, na.rm = TRUE)) {
      refuse("newx lacks the column(s) ", toString(setdiff(wanted, given), width = 60))
    }
  }
  if (NCOL(newx) != length(wanted)) refuse("newx has ", NCOL(newx), " column(s), not ", length(wanted))
  sail_matrix(newx, "newx")
}

# Returns the features of x, each of whose columns is expanded by the function `basis`: a list with their matrix
# `columns`, the number of each column's `group`, the groups' names as `terms`, and the `bases` for new rows.
expanded_features <- function(x, basis) {
  if (!is.function(basis)) refuse("basis must be a function, such as function(i) splines::bs(i, df = 5)")
  bases <- lapply(colnames(x), function(name) learn_basis(basis, x[, name], name))
  blocks <- lapply(seq_along(bases), function(j) basis_values(bases[[j]], x[, j]))
  widths <- vapply(blocks, ncol, 0L)
  columns <- do.call(cbind, blocks)
  colnames(columns) <- paste(rep(colnames(x), widths), sequence(widths), sep = "_")
  list(columns = columns, group = rep(seq_along(bases), widths), terms = colnames(x), bases = bases)
}

# Returns the same for a design matrix that the user has made. A group of one column takes that column's name.
grouped_features <- function(x, group) {
  is_valid <- is.numeric(group) && length(group) == ncol(x) && setequal(group, seq_along(unique(group)))
  if (!is_valid) refuse("with expand = FALSE, group must give each column of x a group's number: 1, 2, and so on")
  members <- unname(split(colnames(x), group))
  list(columns = x, group = group, terms = vapply(members, paste, "", collapse = "+"))
}

# Returns what basis_values() needs to evaluate this column's basis at any values: the result of bs(), ns() or poly(),
# which remembers its knots; or else the function itself, if it treats each value alone.
learn_basis <- function(basis, values, name) {
  result <- basis(values)
  if (!(is.numeric(result) || is.logical(result)) || NROW(result) != length(values) || !all(is.finite(result))) {
    refuse("basis must give a row of finite numbers for each value, and does not for the column ", name)
  }
  expected <- matrix(as.double(result), length(values))
  # The values from the first eighth to the median have another minimum, maximum, mean and spread than the whole.
  subset <- order(values)[seq(length(values) %/% 8 + 1, length(values) %/% 2 + 1)]
  repeats_training <- function(candidate) {
    found <- tryCatch(suppressWarnings(basis_values(candidate, values[subset])), error = function(error) NULL)
    wanted <- expected[subset, , drop = FALSE]
    identical(dim(found), dim(wanted)) && isTRUE(max(abs(found - wanted)) <= basis_tolerance * max(abs(expected)))
  }
  learnt <- Find(repeats_training, c(if (inherits(result, c("basis", "poly"))) list(result), basis))
  if (is.null(learnt)) {
    refuse(
      "the basis of ", name, " depends on which rows it is given, so predictions would not use the training basis. ",
      "Return bs(i, ...), ns(i, ...) or poly(i, ...) as it is, or fix the knots and the scale"
    )
  }
  learnt
}

# Returns the basis functions, not yet centred, with a row for each value.
basis_values <- function(basis, values) {
  # bs() warns of any value beyond its knots, however near. warn_if_far_out() judges that instead.
  found <- if (is.function(basis)) basis(values) else suppressWarnings(stats::predict(basis, values))
  matrix(as.double(found), length(values))
}

# Returns the columns that the coefficients multiply: 1, the centred bases, the centred exposure, and their products.
sail_design <- function(object, x, e) {
  expanded <- function(j) basis_values(object$bases[[j]], x[, j])
  columns <- if (object$expand) do.call(cbind, lapply(seq_len(ncol(x)), expanded)) else x
  columns <- sweep(columns, 2, object$means)
  exposure <- e - mean(object$e)
  structure(cbind(1, columns, exposure, exposure * columns), dimnames = list(rownames(x), NULL))
}

# Warns of the columns that have a curve among the `coefficients`, and that x takes well outside their training range.
warn_if_far_out <- function(object, x, coefficients) {
  if (!object$expand) {
    return(invisible())
  }
  is_used <- function(rows) rowSums(coefficients[rows, , drop = FALSE] != 0) > 0
  owners <- rep(seq_len(ncol(x)), object$ncols)
  used <- unique(owners[is_used(object$main.effect.names) | is_used(object$interaction.names)])
  is_far_out <- function(j) {
    allowed <- grDevices::extendrange(object$x[, j], f = extrapolation_margin)
    object$ncols[j] > 1 && any(x[, j] < allowed[1] | x[, j] > allowed[2])
  }
  far_out <- object$vnames[Filter(is_far_out, used)]
  if (length(far_out)) {
    caution("newx is far outside the training range of ", toString(far_out), ". Check the units, or add rows there.")
  }
}
