# broom's tidy(), glance() and augment() for a result of analyze(), of one output or of several.
# NAMESPACE registers these methods only once the package generics is loaded, so broom is optional.

tidy.rkhs_analysis <- function(x, which = "indices", conf.int = TRUE, conf.level = NULL, ...) {
  as_call_of("tidy", {
    refuse_others(...)
    table <- stack_outputs(x, function(result) {
      if (!is.null(conf.level)) require_level(result, conf.level)
      index_rows(result, which)
    })
    as_tidy(if (is_true(conf.int)) table else table[setdiff(names(table), c("conf.low", "conf.high"))])
  })
}

# Returns one of a result's tables with a row for each term and index. An index that has no interval gets NA.
index_rows <- function(result, which) {
  require_table(result, which, c(names(table_keys), "pointwise"))
  table <- as.data.frame(result, which = which)
  keys <- data.frame(term = table[[1]])
  if (which == "pointwise") keys <- data.frame(point = table$point, term = table$input)
  column <- function(name) if (name %in% names(table)) table[[name]] else NA_real_
  indices <- intersect(names(table), c("S", "S1", "ST", "shapley", "full", "unique"))
  do.call(rbind, lapply(indices, function(index) {
    cbind(
      keys,
      index = index, estimate = column(index),
      conf.low = column(paste0(index, "_low")), conf.high = column(paste0(index, "_high"))
    )
  }))
}

glance.rkhs_analysis <- function(x, ...) {
  as_call_of("glance", {
    refuse_others(...)
    as_tidy(stack_outputs(x, function(result) {
      or_na <- function(value) if (is.null(value)) NA_real_ else value
      data.frame(
        q2 = result$q2, q2.ceiling = or_na(result$q2_ceiling), q2.new.design = or_na(result$q2_new_design),
        rmse.cv = sqrt(mean((result$observed - result$predicted)^2)), method = result$method,
        n.inputs = ncol(result$X), n.dropped = result$n_dropped, nobs = result$n_runs
      )
    }))
  })
}

augment.rkhs_analysis <- function(x, data = NULL, newdata = NULL, se_fit = FALSE, interval = "none",
                                  conf.level = NULL, ...) {
  as_call_of("augment", {
    refuse_others(...)
    if (!is.null(data) && !is.null(newdata)) refuse("give data or newdata, not both")
    as_tidy(stack_outputs(x, function(result) {
      level <- if (is.null(conf.level)) result$level else conf.level
      if (is.null(newdata)) {
        used <- is_used(result)
        result$X <- result$X[used, , drop = FALSE]
        columns <- predicted_columns(result, NULL, is_true(se_fit), interval, level)
        columns <- c(columns, residual_columns(result, columns$.fitted))
        table <- if (is.null(data)) result$X else used_rows(data, used)
      } else {
        columns <- predicted_columns(result, newdata, is_true(se_fit), interval, level)
        table <- if (is.data.frame(newdata)) newdata else new_inputs(result, newdata)
      }
      beside_each_point(table, result$over, columns)
    }))
  })
}

# Returns a list of augment()'s columns of predictions. For a curve, each runs through all rows at one point first.
predicted_columns <- function(result, newdata, se_fit, interval, level) {
  found <- stats::predict(result, newdata, se.fit = se_fit, interval = interval, level = level)
  labels <- if (startsWith("none", interval)) ".fitted" else c(".fitted", ".lower", ".upper")
  columns <- as.list(as.data.frame(matrix(if (se_fit) found$fit else found, ncol = length(labels))))
  c(stats::setNames(columns, labels), if (se_fit) list(.se.fit = as.vector(found$se.fit)))
}

residual_columns <- function(result, fitted) {
  observed <- as.vector(result$observed)
  held_out <- as.vector(result$predicted)
  list(.observed = observed, .resid = observed - fitted, .fitted.cv = held_out, .resid.cv = observed - held_out)
}

# Returns the rows of the user's `data` that were used. It may have all the runs, or only those.
used_rows <- function(data, is_used) {
  data <- as.data.frame(data)
  if (nrow(data) == sum(is_used)) {
    return(data)
  }
  if (nrow(data) != length(is_used)) {
    refuse("data has ", nrow(data), " row(s), but there are ", length(is_used), " runs")
  }
  data[is_used, , drop = FALSE]
}

# Returns `table` with the `columns` added. For a curve, its rows are repeated at each of the points `over`.
beside_each_point <- function(table, over, columns) {
  table <- as.data.frame(table)
  if (!is.null(over)) {
    n_rows <- nrow(table)
    table <- table[rep(seq_len(n_rows), length(over)), , drop = FALSE]
    table$.point <- rep(unname(over), each = n_rows)
  }
  table[names(columns)] <- columns
  table
}

# Returns the table that `make` gives for one output. For several, the tables are stacked, with a column `.output`.
stack_outputs <- function(x, make) {
  if (inherits(x, "rkhs_analysis")) {
    return(make(x))
  }
  do.call(rbind, lapply(unname(each(x)), function(result) cbind(.output = result$output, make(result))))
}

as_tidy <- function(table) {
  row.names(table) <- NULL
  if (requireNamespace("tibble", quietly = TRUE)) tibble::as_tibble(table) else table
}
