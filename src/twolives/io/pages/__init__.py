"""Tables, charts and HTML pages; knows nothing of insurance."""
