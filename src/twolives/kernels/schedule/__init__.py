"""Turns the terms of eight policies into what they pay on each monthly date. Nothing here knows a model.

Time is counted in each policy's own monthly dates. *Date* 0 is the first on or after the valuation date, and *step* j
runs from date j − 1 to date j. So step 0 starts on the valuation date, and is short.

    terms ──> contract.py ──> streams ──> discounting.py ──> the schedule (lines.py) ──> a solver
                                 └──────> expected.py <── the states' probabilities <───────┘

A *stream* is what one term pays, before interest. The *schedule* is the streams' present values, added up.
"""
