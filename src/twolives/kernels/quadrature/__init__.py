"""The quadrature: the solver for any model of dependence."""
