"""Periods as people spell them, and the time line that they make."""
