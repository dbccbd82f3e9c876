simulation: {people: 600}
horizon: 3
regimes: [{name: "pH < {x}", start_when: ph < x, grid: {x: [7.15, 7.25]}}]
weights: {treatment_model: time + sofa + ph}
seed: 1
