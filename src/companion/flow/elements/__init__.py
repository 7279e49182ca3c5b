"""Densities on the line as piecewise polynomials, on meshes that adapt to them."""
