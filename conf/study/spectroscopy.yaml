kind: spectroscopy  # permittivity and loss from runs in the time domain
prestretches: [1.0, 1.5, 2.0, 3.0]  # equibiaxial stretches at which the film is held
lowest: 0.1  # lowest frequency, Hz
highest: 1.0e+7  # highest frequency, Hz
points: 33  # frequencies, evenly spread in their logarithm
