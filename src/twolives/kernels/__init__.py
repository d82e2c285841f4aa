"""The compiled mathematics. `engine` is its front, and docs/method.md explains it.

    terms ──> schedule/ ──> what is paid on each monthly date ─┐
                                                               ├─> thiele/ or quadrature/ ──> moments, probabilities
    basis ──> records   ──> the lives' forces and their model ─┘

`schedule/` knows every term of a contract, and no model. The two solvers know the models, and no term. `solver` is
their common interface, and `valuing` takes eight policies at a time from their terms to their results.

`engine` and what it imports need no Numba, which takes half a second to load.
"""
