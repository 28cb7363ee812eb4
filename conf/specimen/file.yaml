# A device from a file, such as `dielast calibrate` writes. A key set here overrides the file's; +specimen.KEY adds one.
kind: file  # the file names the kind of specimen
file: null  # YAML file with `kind` and the keys of that specimen
thickness: null  # at rest, mm
prestretch: null  # equibiaxial stretch with which the film is mounted
bias: null  # force on a cone's hub, mN
mass: null  # of a cone's hub, g
damping: null  # of a cone's hub, mN s/mm
resistance: null  # in series between the source and the electrodes, MΩ
wrinkling: null  # stop where a film loses its tension, or ignore to go on as if it stayed smooth; null is stop
