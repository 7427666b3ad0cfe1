"""Alphabets, alignments, trees, traits and their file formats."""
