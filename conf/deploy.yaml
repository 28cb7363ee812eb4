model: null  # a folder from `train`, or a shipped model such as silicone-cone-node
out: step.onnx  # file for the step
material: {}  # its parameters, such as material.mu1=12; the others take the model's defaults
specimen: {}  # likewise, such as specimen.thickness=0.7
fail_fast: false  # with -m, stop at the first job that fails
