"""Pictures of results, and the page that holds them. Most of it needs matplotlib, which is slow to import."""
