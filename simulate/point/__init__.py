"""The solver of a homogeneous material point. It needs no mesh, and is compiled from end to end."""
