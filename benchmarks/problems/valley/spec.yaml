# Van der Pol's oscillator under a stiff law. Paths drop into a narrow valley, and creep along it.
name: valley
states: [x1, x2]
plant:
  rates: [x2, -x1 + (1 - x1^2) * x2 - 1 * tanh(4 * x1 + 16 * x2)]
roi: {lower: [-4, -8], upper: [4, 8]}
