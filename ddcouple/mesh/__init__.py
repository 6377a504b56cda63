"""Meshes: reading, making, cutting, and finding where they touch."""
