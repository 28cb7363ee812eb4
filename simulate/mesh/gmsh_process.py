"""Mesh a `.geo` script: python gmsh_process.py SCRIPT OUT PARAMETERS. A fault is the last line of its errors.

It runs in a process of its own, because Gmsh keeps global state and a script can end the program.
"""

import json
import sys


def mesh(script: str, out: str, parameters: dict[str, float]) -> None:
    import gmsh

    def load(values: dict[str, float]) -> None:
        gmsh.initialize(
            ["gmsh", *(word for name in values for word in ("-setnumber", name, repr(values[name])))], False
        )
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(script)

    if parameters:
        load({})
        known = gmsh.parser.getNames()
        for name in sorted(parameters.keys() - set(known)):
            raise ValueError(f"it has no parameter {name}; its variables are: {', '.join(known) or 'none'}")
        gmsh.finalize()
    load(parameters)
    for name, value in parameters.items():
        if list(gmsh.parser.getNumber(name)) != [value]:
            raise ValueError(
                f"it overwrites the parameter {name}: declare it as DefineConstant[ {name} = … ];"
            )
    gmsh.model.mesh.generate(gmsh.model.getDimension())
    for group in gmsh.model.getPhysicalGroups():  # those of a merged .med file have names padded with spaces
        if (name := gmsh.model.getPhysicalName(*group)).endswith(" "):
            gmsh.model.removePhysicalName(name)
            gmsh.model.setPhysicalName(*group, name.rstrip())
    for option, setting in {"MshFileVersion": 4.1, "Binary": 1}.items():
        gmsh.option.setNumber(f"Mesh.{option}", setting)
    gmsh.write(out)


if __name__ == "__main__":
    try:
        mesh(sys.argv[1], sys.argv[2], json.loads(sys.argv[3]))
    except ImportError:
        sys.exit("a .geo file needs Gmsh: pip install 'dielast[gmsh]'")
    except OSError as error:
        sys.exit(
            f"Gmsh cannot be loaded ({error}). On Debian: apt-get install libglu1-mesa libxcursor1 libxft2 libxinerama1"
        )
    except Exception as error:  # Gmsh raises nothing more specific
        sys.exit(" ".join(str(error).split()))
