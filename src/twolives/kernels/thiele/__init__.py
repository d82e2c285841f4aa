"""The solver for Norberg's (1989) four-state Markov model, from one monthly date of a policy to the next.

    both alive ──> only y ──> neither          a, b   the forces on x and y while both live
          └──────> only x ──────┘              w, z   those on y as a widow, and on x as a widower

`forces` sums the forces over each step, `transitions` turns them into probabilities, `recursion` takes the reserves and
their second `moments` back from the horizon, and `forward` gives the states' probabilities. `horizons` says how far to
look, and `error_bounds` whether the result can be trusted.

The lanes hold eight policies. A term is left out only where it is exactly 0 in all of them, and every sum of products
is written with `add_product`, which rounds alike wherever it stands. So a result doesn't depend on its neighbours.
"""
