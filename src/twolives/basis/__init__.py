"""Mortality, interest and dependence as frozen objects, and their readers."""
