"""Remedies that several warnings share."""

ADD_RUNS = "Add runs: design(inputs, n, X=X) places them, as does the command design"
