"""Defines the portfolio's columns and rules, by which a batch of rows becomes checked policies and bad rows."""
