# An arm of two links that moves in a level plane, under a tanh network of one layer of 12.
#
# Run `lyap roa` on this file. It shows equations in the form M(q) q'' = torque - c(q, q').

name: two-link arm
states: [q1, q2, w1, w2]            # each joint's angle from the target pose, and its rate
inputs: [shoulder, elbow]

plant:
  parameters: {a: 3, b: 0.5, d: 1, bend: pi / 3}
  let:
    M:                              # the mass matrix
      - [a + 2 * b * cos(bend + q2), d + b * cos(bend + q2)]
      - [d + b * cos(bend + q2), d]
    coriolis: "b * sin(bend + q2) * [-w2 * (2 * w1 + w2), w1^2]"
    acceleration: "solve(M, [shoulder, elbow] - coriolis)"
  rates:                            # keyed by state; quote what has square brackets
    q1: w1
    q2: w2
    w1: "acceleration[0]"
    w2: "acceleration[1]"
  continuous: {sample_time: 0.05, method: euler}

controller:
  onnx: controller.onnx
  remove_offset: true
  limits: {lower: [-10, -5], upper: [10, 5]}

roi:
  lower: [-0.5, -0.5, -0.5, -0.5]
  upper: [0.5, 0.5, 0.5, 0.5]
