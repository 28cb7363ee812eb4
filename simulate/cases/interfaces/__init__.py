"""What others ask of a specimen, with one module for each use. Lengths are in mm.

Every specimen is `Solvable` and `Responsive`, through `Specimen`. An interface whose name begins with `Has` is
optional: a specimen names it among its bases, and a caller asks with `isinstance` or `issubclass`.

A dataset keeps only a specimen's keys, and not the mesh of a user. So what is asked of a stored case is given by
class methods, which take those keys.
"""
