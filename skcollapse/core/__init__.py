"""What every method shares: frames, levels, cells, families, the GLM and the base transformer."""
