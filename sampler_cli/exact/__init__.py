"""Exact answers for a target, in closed form or by quadrature. Draws are tested against them."""
