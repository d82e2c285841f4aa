"""Turns paths, data lakes, frames and streams into pieces that can be read in batches."""
