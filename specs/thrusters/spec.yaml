# A satellite turns to its target with on/off thrusters. The policy, from Q-learning, scores three
# torques and fires the best. The task ends in the goal, and the turn must never be too fast.
states: [angle, rate]
inputs: [torque]

plant:
  next: [angle + 0.1 * rate, rate + 0.1 * torque]

controller:
  onnx: controller.onnx    # ends in ArgMax, and a table of the torques -1, 0 and 1

goal: {lower: [-0.15, -0.15], upper: [0.15, 0.15]}

roi: {lower: [-1, -0.5], upper: [1, 0.5]}

require:
  always: [abs(rate) <= 1.2]
