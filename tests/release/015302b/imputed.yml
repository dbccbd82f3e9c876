data: {path: imputed.csv, id: stay, time: day, treatment: rrt, event: died, competing: discharged, imputation: copy}
cluster: ward
weights: {treatment_model: time + sofa + ph}
horizon: 3
regimes:
  - {name: "pH < {x}", start_when: ph < x, grid: {x: [7.15, 7.25]}}
  - {name: within a day, start_when: ph < 7.2, grace: 1}
estimators: [aj, msm, direct, dr]
cv: {estimator: dr, folds: 3}
contrasts: {times: [3]}
bootstrap: {replicates: 5}
seed: 1
