simulation: {people: 800}
horizon: 3
regimes:
  - {name: "pH < {x}", start_when: ph < x, grid: {x: [7.15, 7.25]}}
  - {name: within a day, start_when: ph < 7.2, grace: 1, timing: uniform}
  - {name: "may, then must", start_when: "held(ph < 7.2, 2)", may_start_when: ph < 7.25}
weights: {treatment_model: time + sofa + ph, stabilize: true, truncate: {percentile: 99.5}, fitted_se: true}
estimators: [aj, msm, direct, dr]
msm: {formula: regime + time + ckd, baseline: [ckd]}
outcomes: [{name: Leaving, event: either}]
cv: {estimator: dr, folds: 3}
contrasts: {times: [3]}
bootstrap: {replicates: 5}
seed: 1
