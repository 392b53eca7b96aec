"""exp(t A) v, on a grid of times: by the Taylor series (`taylor`), or in Krylov spaces (`projection`, `spaces`)."""
