"""The compiled families of terms. Each follows an edit in time that does not grow with the size of the tree."""
