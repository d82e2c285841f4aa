"""The package's version, and that of the summary and result formats."""

__version__ = "0.1.0"
FORMAT = 1
