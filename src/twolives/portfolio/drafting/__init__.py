"""Proposes a first basis for an extract, as `twolives init` writes it. Start at `propose` in `proposal.py`."""
