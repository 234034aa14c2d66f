"""Temporary."""
from firedrake.assemble import get_assembler

def set_base_mesh(mesh, base):
    mesh._base_mesh = base

def base_mesh(mesh):
    return mesh._base_mesh
