"""An experience study: a book's own deaths against those that its tables expect."""
