"""The solver for any model: it integrates a schedule against the densities of the two deaths.

A present value is a sum of *payoffs*, each a function f of a time of death, weighted by the kind of that death:

    Z = Σ w(kind) · f(time of that death).

So its mean is a one-dimensional integral against each kind's density. So is its second moment, but for one term that
joins the first death to the second.

`grid` cuts the year into intervals, and `models` gives the `densities` in each. `payoffs` reads the schedule, `shapes`
integrates it, `moments` adds that up, and `refining` says where the grid must be finer. This solver takes one policy at
a time, so here the lanes hold eight years, which are a *block*. `turning` lays the schedule out in that way.
"""
