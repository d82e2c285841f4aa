"""Turns paths, data lakes, frames and streams into partitions that can be read in batches."""
