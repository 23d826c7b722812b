"""The catalog in the forms that other programs read: CLMM, TXPipe, HealSparse, HATS and SACC."""
