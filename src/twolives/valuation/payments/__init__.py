"""A batch's expected payments over time, from which cash flows, run-offs and values on other curves are sums."""
