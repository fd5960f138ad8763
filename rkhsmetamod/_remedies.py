"""Remedies that several warnings share."""

ADD_RUNS = "Add runs, with design(inputs, n, X=X) or the design command"
