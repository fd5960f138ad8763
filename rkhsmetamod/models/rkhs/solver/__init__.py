"""The block coordinate descent that solves the ridge group sparse problem. docs/engine.md derives it.

These words and symbols recur:

- A *group* v is a set of inputs, and K_v is the n x n Gram matrix of its kernel on the n rows. The group's term has the
  coefficients theta_v, and its values on the rows, K_v theta_v, are its *fit*.
- A *block* holds one group's state in the descent. A *sweep* minimises over each block in turn.
- The *support* is the set of groups whose coefficients are not zero. Such a group is *active*.
- A group's *zero test* is its optimality condition at zero: r'K_v r <= mu_v^2 / 4, where r is the residual without the
  group. The left side over the right is the group's *violation*, so the test fails if the violation is above 1.
- A kernel's *features* are the terms of its Mercer expansion. A *truncation* keeps those with the largest eigenvalues,
  and its *tail* is the rest. A group's truncations are nested, and numbered by *level*.
"""
