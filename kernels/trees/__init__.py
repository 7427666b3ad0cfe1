"""The tree engine: trees, the terms of the posterior that read them, and the moves. It knows no graph."""
