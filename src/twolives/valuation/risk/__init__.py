"""Finds the law of a book's total loss, on a fixed basis or over uncertain mortality."""
