"""Vertex ids: columns of them as kernels read them, and the table that numbers them."""
