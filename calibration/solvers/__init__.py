"""A model's predictions and their gradients: CVODES for reference, a fixed-step scheme for speed."""
