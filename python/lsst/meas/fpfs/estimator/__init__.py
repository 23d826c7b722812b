"""Arrays in, arrays out: the renoised FPFS estimator of Li, Mandelbaum & LSST DESC (2024)."""
