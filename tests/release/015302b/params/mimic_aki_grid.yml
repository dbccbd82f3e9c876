# The study of mimic_aki.yml with 45 rules, in which potassium and fluid balance can prompt dialysis too.
extends: mimic_aki.yml
title: When to start dialysis, by pH, potassium and fluid balance (MIMIC-IV)
labels:
  columns: {y: Potassium threshold (mmol/L), z: Fluid threshold (L)}
regimes:
  - name: "pH < {x}, K > {y}, balance > {z} L"
    start_when: creatinine_stage >= 2 and (ph < x or potassium > y or fluid_balance > z or oliguria_24h == 3)
    grid: {x: [7.0, 7.05, 7.1, 7.15, 7.2], y: [5.5, 6, 6.5], z: [10, 15, 20]}
# The doubly robust estimator takes seconds for each rule.
estimators: [aj, msm]
cv: {estimator: aj}
