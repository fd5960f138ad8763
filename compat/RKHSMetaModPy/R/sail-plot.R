# Plots of sail's path, of one column's effect, and of the cross-validated error.

curve_points <- 100 # enough for a curve to look smooth
most_plotted_exposures <- 4 # more curves would crowd the plot; a low, a middle and a high exposure then stand for all

plot.rkhs_sail <- function(x, type = c("both", "main", "interaction", "effect"), ..., xvar = NULL, s = NULL) {
  as_call_of("plot", {
    refuse_unless_graphical(...)
    type <- one_of(type, c("both", "main", "interaction", "effect"))
    if (type == "effect") {
      plot_sail_effect(x, xvar, s, ...)
    } else {
      if (!is.null(xvar) || !is.null(s)) refuse("xvar and s need type = \"effect\"")
      plot_sail_paths(x, type, ...)
    }
    invisible(x)
  })
}

plot_sail_paths <- function(fit, kind, ...) {
  require_path(fit$lambda)
  if (kind == "both") {
    was <- graphics::par(mfrow = c(2, 1), mar = c(4, 4, 2, 1))
    on.exit(graphics::par(was))
  }
  groups <- if (fit$expand) rep(seq_len(fit$nvars), fit$ncols) else fit$group
  if (kind != "interaction") {
    plot_coefficients(fit$lambda, rbind(fit$beta, fit$bE), c(groups, fit$nvars + 1), fit$dfbeta, "Main effects", ...)
  }
  if (kind != "main") plot_coefficients(fit$lambda, fit$alpha, groups, fit$dfalpha, "Interactions", ...)
}

require_path <- function(lambda) {
  if (length(lambda) < 2) refuse("this fit has only one lambda, so it has no path to plot")
}

# Draws a line for each row of `coefficients`, in its group's colour. The upper axis has the `counts` of terms.
plot_coefficients <- function(lambda, coefficients, groups, counts, title, ...) {
  with_defaults(graphics::matplot, list(
    x = log(lambda), y = t(coefficients), type = "l", lty = 1, col = rep_len(colours, max(groups))[groups],
    xlab = "log(Lambda)", ylab = title
  ), ...)
  graphics::axis(3, log(lambda), counts, tick = FALSE, line = -0.5)
}

# Draws one column's main effect plus its interaction, at a few values of the exposure.
plot_sail_effect <- function(fit, xvar, s, ...) {
  if (!fit$expand) refuse("type = \"effect\" needs a fit with expand = TRUE")
  if (length(xvar) != 1 || length(s) != 1) refuse("type = \"effect\" needs one column as xvar, and one lambda as s")
  name <- chosen(fit$vnames, xvar, "xvar")
  position <- match(name, fit$vnames)
  is_own <- rep(seq_len(fit$nvars), fit$ncols) == position
  values <- seq(min(fit$x[, name]), max(fit$x[, name]), length.out = curve_points)
  functions <- sweep(basis_values(fit$bases[[position]], values), 2, fit$means[is_own])
  coefficients <- coefficients_at(fit, s)[, 1]
  main_effect <- drop(functions %*% coefficients[fit$main.effect.names[is_own]])
  interaction <- drop(functions %*% coefficients[fit$interaction.names[is_own]])
  exposures <- sort(unique(fit$e))
  if (length(exposures) > most_plotted_exposures) exposures <- stats::quantile(fit$e, c(0.1, 0.5, 0.9))
  with_defaults(graphics::matplot, list(
    x = values, y = main_effect + outer(interaction, exposures - mean(fit$e)), type = "l", lty = 1, lwd = 2,
    col = colours, xlab = name, ylab = "Effect"
  ), ...)
  legend_above(paste("E =", signif(exposures, 3)), utils::modifyList(list(col = colours), list(...))$col)
}

plot.rkhs_cv_sail <- function(x, sign.lambda = 1, ...) {
  as_call_of("plot", {
    refuse_unless_graphical(...)
    require_path(x$lambda)
    if (!isTRUE(sign.lambda %in% c(-1, 1))) refuse("sign.lambda must be 1 or -1")
    at <- sign.lambda * log(x$lambda)
    with_defaults(plot, list(
      x = at, y = x$cvm, ylim = range(x$cvlo, x$cvup), pch = 19, col = colours[1], ylab = unname(x$name),
      xlab = if (sign.lambda < 0) "-log(Lambda)" else "log(Lambda)"
    ), ...)
    graphics::segments(at, x$cvlo, at, x$cvup, col = "grey50")
    graphics::axis(3, at, x$nzero, tick = FALSE, line = -0.5)
    graphics::abline(v = sign.lambda * log(c(x$lambda.min, x$lambda.1se)), lty = 3)
    invisible(x)
  })
}
