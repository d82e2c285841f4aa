"""Turns a policy's named statuses, such as `last_survivor`, into weights on the states."""

import numpy as np

from twolives.kernels.compiling import inline, kernel
from twolives.kernels.policies import IN_FORCE_STATUS, PRODUCT, STATUS, STATUSES
from twolives.kernels.schedule.statuses import Status
from twolives.kernels.schedule.terms import Terms
from twolives.kernels.simd.lanes import Lanes, read, spread, where

_ANNUITY, _LAST_SURVIVOR = PRODUCT["annuity"], STATUS["last_survivor"]
_WEIGHTS = np.array(list(STATUSES.values()), np.float64)
_NEEDED_CODES = IN_FORCE_STATUS.astype(np.float64)


@kernel
def _weights_of(terms: Terms, codes: Lanes, share_x: Lanes, share_y: Lanes) -> Status:
    """Return the statuses that have these codes, at the survivors' shares, given who is alive today."""
    both = only_y = only_x = y_first = spread(0.0)
    for code in range(len(_WEIGHTS)):
        chosen = codes == code
        both = where(chosen, _WEIGHTS[code, 0], both)
        only_y = where(chosen, _WEIGHTS[code, 1] * share_y, only_y)
        only_x = where(chosen, _WEIGHTS[code, 2] * share_x, only_x)
        y_first = where(chosen, _WEIGHTS[code, 3], y_first)
    x_lives = read(terms.alive_x) > 0.0
    y_lives = read(terms.alive_y) > 0.0
    alone = where(x_lives, only_x, where(y_lives, only_y, 0.0))
    couple = x_lives & y_lives
    return Status(
        where(couple, both, alone), where(couple, only_y, 0.0), where(couple, only_x, 0.0), where(couple, y_first, 0.0)
    )


@inline
def plain_status(terms: Terms, codes: Lanes) -> Status:
    """Return the statuses that have these codes, given who is alive today."""
    return _weights_of(terms, codes, spread(1.0), spread(1.0))


@inline
def _shares(terms: Terms) -> tuple[Lanes, Lanes]:
    """Return the fractions that are paid while only x, and only y, lives. Only a last-survivor annuity has shares."""
    shared = (read(terms.product) == _ANNUITY) & (read(terms.status) == _LAST_SURVIVOR)
    return where(shared, read(terms.share_x), 1.0), where(shared, read(terms.share_y), 1.0)


@inline
def benefit_status(terms: Terms) -> Status:
    """Return the benefit's status, at the survivors' shares."""
    share_x, share_y = _shares(terms)
    return _weights_of(terms, read(terms.status), share_x, share_y)


@kernel
def in_force_status(terms: Terms) -> Status:
    """Return the status that holds while the lives are alive that a later benefit needs."""
    needed = spread(0.0)
    for code in range(len(_NEEDED_CODES)):
        needed = where(read(terms.status) == code, _NEEDED_CODES[code], needed)
    share_x, share_y = _shares(terms)
    return _weights_of(terms, needed, where(share_x > 0.0, 1.0, 0.0), where(share_y > 0.0, 1.0, 0.0))
