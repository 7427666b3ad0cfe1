"""Decoding files, source positions, errors and limits."""
