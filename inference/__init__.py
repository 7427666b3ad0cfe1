"""What is done with a model: gradients, fits, simulations and batches."""
