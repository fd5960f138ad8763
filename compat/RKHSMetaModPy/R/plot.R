# Plots of a result, in base graphics.

# Okabe and Ito's, which the colour-blind can tell apart.
colours <- c("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9")
most_bars <- 25

plot.rkhs_analysis <- function(x, which = NULL, inputs = NULL, ...) {
  as_call_of("plot", {
    if ("type" %in% names(list(...))) refuse("unused argument: type. The kind of plot is chosen by `which`")
    refuse_unless_graphical(...)
    which <- plot_kind(x, which)
    inputs <- plotted_inputs(x, which, inputs)
    switch(which,
      indices = plot_shares(x, x$indices[inputs, ], c(S1 = "alone (S1)", ST = "with interactions (ST)"), ...),
      dependent = plot_shares(x, x$dependent[inputs, ], c(shapley = "Shapley", full = "full", unique = "unique"), ...),
      pointwise = plot_pointwise(x, inputs, ...),
      effects = plot_effects(x, inputs, ...),
      predicted = plot_predicted(x, ...)
    )
    invisible(x)
  })
}

# Returns `which` after checking it. By default it is the most telling plot that the result has.
plot_kind <- function(x, which) {
  if (is.na(x$q2)) refuse(x$output, " is constant, so there is nothing to plot")
  if (is.null(which)) which <- Find(function(name) !is.null(x[[name]]), c("dependent", "pointwise", "indices"))
  require_table(x, which, c("indices", "dependent", "pointwise", "effects", "predicted"))
  which
}

# Returns the names of the `inputs`. By default they are as many of the leading ones as the plot has room for.
plotted_inputs <- function(x, which, inputs) {
  all <- row.names(x$indices)
  if (!is.null(inputs)) {
    return(chosen(all, inputs, "inputs"))
  }
  importance <- if (which == "dependent") x$dependent$shapley else x$indices$ST
  utils::head(all[order(-importance)], if (which %in% c("indices", "dependent")) most_bars else length(colours))
}

plot.rkhs_analyses <- function(x, ..., ask = grDevices::dev.interactive(TRUE)) {
  was <- grDevices::devAskNewPage(ask)
  on.exit(grDevices::devAskNewPage(was))
  for (one in x) plot(one, ...)
  invisible(x)
}

# Calls `draw` with our arguments, unless the user has given others.
with_defaults <- function(draw, defaults, ...) {
  do.call(draw, utils::modifyList(defaults, list(...)))
}

# There it can hide nothing.
legend_above <- function(labels, shades) {
  graphics::legend(
    graphics::grconvertX(0.5, "npc"), graphics::grconvertY(1, "npc"), labels,
    col = shades, pch = 15, pt.cex = 1.6, horiz = TRUE, xjust = 0.5, yjust = 0.2, bty = "n", xpd = NA
  )
}

plot_shares <- function(x, table, kinds, ...) {
  bottom_up <- function(suffix) t(as.matrix(table[rev(seq_len(nrow(table))), paste0(rev(names(kinds)), suffix)]))
  names_width <- max(graphics::strwidth(row.names(table), "inches")) + 0.4
  was <- graphics::par(mai = replace(graphics::par("mai"), 2, min(names_width, graphics::par("fin")[1] / 2)))
  on.exit(graphics::par(was))
  places <- with_defaults(graphics::barplot, list(
    height = bottom_up(""), beside = TRUE, horiz = TRUE, las = 1, border = NA, col = rev(colours[seq_along(kinds)]),
    xlim = c(0, 1.02), main = x$output, xlab = paste0("Share of the variance, with ", 100 * x$level, "% intervals")
  ), ...)
  graphics::segments(bottom_up("_low"), places, bottom_up("_high"), places)
  legend_above(kinds, colours)
}

plot_pointwise <- function(x, inputs, ...) {
  with_defaults(plot, list(
    x = range(x$over), y = 0:1, type = "n", las = 1, main = x$output, xlab = "Point", ylab = "Total index (ST)"
  ), ...)
  shades <- rep_len(colours, length(inputs))
  for (i in seq_along(inputs)) {
    rows <- x$pointwise[x$pointwise$input == inputs[i], ]
    rows <- rows[order(rows$point), ]
    draw_band(rows$point, rows$ST, rows$ST_low, rows$ST_high, shades[i])
  }
  legend_above(inputs, shades)
}

# NA parts the line and its band.
draw_band <- function(at, values, low, high, colour) {
  for (piece in split(which(!is.na(values)), cumsum(is.na(values))[!is.na(values)])) {
    shade <- grDevices::adjustcolor(colour, 0.2)
    graphics::polygon(at[c(piece, rev(piece))], c(low[piece], high[rev(piece)]), col = shade, border = NA)
  }
  graphics::lines(at, values, col = colour, lwd = 2)
}

# All panels share one scale, so that a small effect looks small.
plot_effects <- function(x, inputs, ...) {
  if (length(inputs) > 1) {
    was <- graphics::par(mfrow = rev(grDevices::n2mfrow(length(inputs))))
    on.exit(graphics::par(was))
  }
  effects <- x$effects[inputs]
  span <- range(lapply(effects, function(effect) if (is.matrix(effect)) effect else effect[c("low", "high")]))
  Map(if (is.null(x$over)) plot_effect else plot_mean_curves, effects, inputs, MoreArgs = list(x, span, ...))
}

plot_effect <- function(effect, input, x, span, ...) {
  has_levels <- !is.numeric(effect$value)
  at <- if (has_levels) seq_along(effect$value) else effect$value
  with_defaults(plot, list(
    x = range(at) + has_levels * c(-0.5, 0.5), y = span, type = "n", xaxt = if (has_levels) "n" else "s", xlab = input,
    ylab = paste("Effect on", x$output)
  ), ...)
  if (has_levels) {
    graphics::axis(1, at, effect$value)
    graphics::segments(at, effect$low, at, effect$high, col = colours[1])
    graphics::points(at, effect$effect, pch = 19, col = colours[1])
  } else {
    draw_band(at, effect$effect, effect$low, effect$high, colours[1])
  }
}

plot_mean_curves <- function(effect, input, x, span, ...) {
  with_defaults(plot, list(
    x = range(x$over), y = span, type = "n", main = input, xlab = "Point", ylab = paste("Mean", x$output)
  ), ...)
  shades <- grDevices::hcl.colors(ncol(effect) + 1)[seq_len(ncol(effect))] # the last is too pale
  along <- order(x$over)
  graphics::matlines(as.double(x$over)[along], effect[along, , drop = FALSE], col = shades, lty = 1, lwd = 2)
  graphics::legend("topright", colnames(effect), col = shades, lwd = 2, bty = "n")
}

plot_predicted <- function(x, ...) {
  with_defaults(plot, list(
    x = c(x$observed), y = c(x$predicted), col = colours[1], main = sprintf("%s: Q2 = %.4f", x$output, x$q2),
    xlab = "Observed", ylab = "Predicted in cross-validation"
  ), ...)
  graphics::abline(0, 1, lty = 2)
}
