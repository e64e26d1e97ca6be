"""Read stocks from the files that people keep them in. Nothing here imports JAX."""
