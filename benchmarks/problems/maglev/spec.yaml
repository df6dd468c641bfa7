# Magnetic levitation: a coil carries a ball at a gap of 7 mm, on at most 24 V.
name: maglev
states: [gap, speed, current]
inputs: [voltage]
plant:
  parameters: {m: 0.068, g: 9.81, k: 0.0000653, R: 11, L: 0.4125}
  rates:
    - speed
    - g - k / (2 * m) * (current / gap)^2
    - (voltage - R * current) / L
  continuous: {sample_time: 0.002, method: rk4}
  domain: {lower: [0.002, -0.5, 0], upper: [0.014, 0.5, 2]}
controller:
  onnx: controller.onnx
  remove_offset: true
  steady_input: 11.006217538387
  limits: {lower: 0, upper: 24}
equilibrium:
  near: [0.007, 0, 1.000565230762]
roi:
  lower: [0.006, -0.02, 0.920565230762]
  upper: [0.008, 0.02, 1.080565230762]
