"""Loss reserving. Triangles and factors are exact; what takes a power or a simulation is a float."""
