"""Column generation: working sets, pricing, and the policies that use them."""
