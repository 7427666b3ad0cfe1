"""Text to tokens that remember where they came from."""
