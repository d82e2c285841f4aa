"""Closer looks: at one couple, at one policy, and at a product over a range of ages."""
