"""The compiled mathematics. `engine` is its front, and docs/method.md explains it.

`contracts/contract.py` describes a policy as streams, for both engines. The one in `monthly` goes from date to date.
In the piece engine, a model gives the chances of each death in each piece of the year, a contract gives what a
death in each month is worth, and the moments join the two.

Only `engine`, `policies` and `records` can be imported without Numba.
"""
