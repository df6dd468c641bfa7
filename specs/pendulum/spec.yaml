# A pendulum that a motor holds upright, under a tanh network of two layers of 16.
#
# Run `lyap roa` on this file, and `lyap plot` on the certificate that it writes. With `--scale 3`
# it proves nearly all the starts that the motor can recover.

name: pendulum
states: [theta, omega]              # names for the equations: the angle from the top, and its rate
inputs: [torque]

# The plant, as a differential equation. The certificate is about its true solutions.
plant:
  parameters: {m: 1, l: 1, g: 9.81, friction: 0.1}
  let:
    inertia: m * l^2
  rates:
    - omega
    - g / l * sin(theta) + (torque - friction * omega) / inertia
  continuous: {sample_time: 0.05}   # the torque is held this long; `true` if it is not held

# The controller: torque = pi(theta, omega). `lyap inspect` describes it.
controller:
  onnx: controller.onnx             # relative to this file
  remove_offset: true               # use pi(x) - pi(0), so the top is exactly at rest
  limits: {lower: -8, upper: 8}

# The region of interest (ROI): the starting states that you care about.
roi:
  lower: [-0.5, -1]
  upper: [0.5, 1]
