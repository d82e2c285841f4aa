"""Finds a batch's expected payments over time. Cash flows, run-offs and values on other curves are sums of them."""
