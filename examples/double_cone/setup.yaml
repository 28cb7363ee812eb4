# A double cone. The rings are pulled apart, so two films hold one hub between them. A voltage slackens its film, and
# the other one then pulls the hub: `voltage` moves it up, and `voltage_b` down. `hub_force` pushes it up.
file: films.geo
kinematics: axisymmetric
prestretch: {films: 3}
conditions:
  lower_ring: {kind: displacement, group: lower_ring, x: 0, y: -7, relaxed: true}
  upper_ring: {kind: displacement, group: upper_ring, x: 0, y: 7, relaxed: true}
  hub: {kind: rigid, group: hub, axis: y, force: 1, follows: hub_force}
  earth: {kind: potential, group: outer_faces, value: 0}
  lower: {kind: potential, group: lower_electrode, value: 1}
  upper: {kind: potential, group: upper_electrode, value: 1, follows: voltage_b}
