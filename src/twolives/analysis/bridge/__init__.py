"""The analysis of change, or *bridge*, which says why the reserve moved from one valuation to the next.

Start at `bridge.py`. In `passes.py`, each portfolio is checked (`intake.py`) and its rows are put aside
(`extraction.py`). The rows are then matched in buckets (`buckets.py`), valued after each step (`steps.py`), and added
up (`ledger.py` and `totals.py`).
"""
