"""A model on its ranks: what each rank hosts, and what rank 0 does with them."""
