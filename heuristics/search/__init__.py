"""The machinery of `tune`: candidates, moves between them, judges of their cost, and the descent."""
