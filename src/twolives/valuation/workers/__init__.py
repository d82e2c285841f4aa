"""Runs work on threads or a cluster, and gathers what it gives in order and in bounded memory."""
