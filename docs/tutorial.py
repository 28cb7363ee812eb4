"""Copy the pictures of tutorial.md from the pages that its commands have written into the folder out/."""

import base64
import re
import shutil
from pathlib import Path

PICTURES = {
    "fit": ("fit/report.html", 0),
    "pulses": ("first.html", 0),
    "design": ("circular.html", 1),
    "scores": ("circular/report.html", 0),
    "cone": ("cone/report.html", 0),
}

for name, (page, number) in PICTURES.items():
    encoded = re.findall(r'base64,([^"]*)', Path("out", page).read_text())[number]
    Path(__file__).with_name(f"tutorial_{name}.png").write_bytes(base64.b64decode(encoded))
shutil.copy("out/step/control.png", Path(__file__).with_name("tutorial_step.png"))
shutil.copy("out/double_lift/control.png", Path(__file__).with_name("tutorial_double.png"))
shutil.copy("out/lift/control.png", Path(__file__).with_name("tutorial_lift.png"))
