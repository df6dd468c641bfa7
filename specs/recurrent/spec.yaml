# A cart whose controller sees only its position. A GRU of three units makes up for the speed.
#
# Run `lyap roa` on this file. The ROI and the result are about the cart, with the GRU at its start.

name: recurrent cart
states: [position, speed]
inputs: [force]

plant:
  next: [position + 0.2 * speed, speed + 0.2 * force]

controller:
  onnx: controller.onnx
  observation: [position]
  memory: {h_in: h_out}             # the file's output that feeds its hidden input, from 0
  remove_offset: true
  limits: {lower: -2, upper: 2}

roi:
  lower: [-1, -0.5]
  upper: [1, 0.5]
