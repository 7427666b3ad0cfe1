"""Types, the catalogue of components, the model graph and its evaluation."""
