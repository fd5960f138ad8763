"""The wording of remedies that several warnings suggest, kept here so that they all say the same."""

ADD_RUNS = "Add runs, with design(inputs, n, X=X) or the design command"
