"""The designs of a sweep: sized one by one, and set side by side."""
