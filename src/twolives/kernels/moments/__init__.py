"""Means, covariances and expected payments, from the chances of any model and the streams of any contract."""
