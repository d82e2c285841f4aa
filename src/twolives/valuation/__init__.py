"""Batches and a basis become results: pricing, couples, totals, and the threads or workers that do it."""
