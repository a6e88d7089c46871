"""Neural networks, their one trainer, and the front ends made from them."""
