"""The structure of a matrix pencil (E, A): balancing, rank decisions and Wong sequences."""
