"""One module or folder for each protocol that carries alerts."""
