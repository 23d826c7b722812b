"""The campaign that measures the shear bias on simulations."""
