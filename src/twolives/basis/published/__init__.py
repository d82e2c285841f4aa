"""Makes sense of publishers' tables, scales and curves."""
