"""Finite element matrices and loads, and the constraints between meshes."""
