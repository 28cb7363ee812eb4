"""Finding the voltage under which a curve follows a target."""
