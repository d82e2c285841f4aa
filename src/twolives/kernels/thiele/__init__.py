"""The monthly engine: Norberg's (1989) four-state Markov model, from one monthly date of a policy to the next.

The lanes hold eight policies of one *shape*, which together are a *block*. Time is counted in each policy's own monthly
dates: date 0 is the first on or after the valuation date, and *step* t runs up to date t. So step 0 is short.

Nothing that a block's policies share may choose a formula but their shape, and the steps beyond a policy's own horizon
add exactly 0. That is why a result doesn't depend on its neighbours.
"""
