"""A first basis for an extract, as `twolives init` writes it."""
