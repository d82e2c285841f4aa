"""The portfolio's columns and rules: batches become checked POLICY records, and rejects."""
