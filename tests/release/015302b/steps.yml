data: {path: steps.csv, id: stay, time: step, treatment: rrt, event: died, competing: discharged, lost: lost,
       steps_per_period: 2}
weights: {treatment_model: time + sofa + ph, loss_model: sofa}
horizon: 3
regimes:
  - {name: "pH < {x}", start_when: ph < x, grid: {x: [7.15, 7.25]}}
  - {name: within a day, start_when: ph < 7.2, grace: 1}
estimators: [aj, msm, direct, dr]
cv: {estimator: dr, folds: 3}
contrasts: {times: [3]}
bootstrap: {replicates: 5}
seed: 1
