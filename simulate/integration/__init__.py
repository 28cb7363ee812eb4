"""Time integration as the point and the finite elements share it: TR-BDF2, step sizes and breakpoints."""
