"""What compiled kernels are built from: the cache, vector arithmetic, random draws and exact sums."""
