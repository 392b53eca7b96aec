"""The Krylov methods, on any operator, orthogonalizer and split of the rows. None knows which preconditioner it has."""
