"""Expressions: their syntax, what each operation means, and their values as numbers or as laws."""
