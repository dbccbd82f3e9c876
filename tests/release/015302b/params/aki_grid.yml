# Thresholds of pH, potassium and fluid balance, on simulated data. Every key is explained in docs/params.md.
title: When to start dialysis, by pH, potassium and fluid balance

# The words of the report.
labels:
  treatment: dialysis
  event: ICU death
  competing: ICU discharge
  entry: stage 2 AKI
  person: stay
  period: day
  columns:
    x: pH threshold
    y: Potassium threshold, mmol/L
    z: Fluid threshold, L
    age: Age, years
    sex: Sex
    weight: Weight, kg
    admission: Admission
    ckd: Chronic kidney disease
    sofa: SOFA score
    ph: Lowest pH
    potassium: Highest potassium, mmol/L
    fluid_balance: Fluid balance, L
    urea: Urea, mg/dL
    creatinine_stage: Creatinine stage
    oliguria_stage: Oliguria stage

simulation: {people: 4769}

horizon: 30 # periods of follow-up

# The thresholds are crossed, which makes 120 regimes.
regimes:
  - name: "pH < {x}, K > {y}, fluid > {z}"
    start_when: creatinine_stage >= 2 and (ph < x or potassium > y or fluid_balance > z or oliguria_stage == 3)
    grid:
      x: [7.0, 7.05, 7.1, 7.15, 7.2, 7.25]
      y: [5.5, 5.75, 6, 6.25, 6.5]
      z: [6, 8, 10, 12]

# Everything that predicts both the start of treatment and the outcome.
weights:
  treatment_model: >
    time + age + sofa + ph + potassium + fluid_balance + urea
    + I(creatinine_stage >= 2) + I(oliguria_stage == 3)

# Smooth in the thresholds and in time, so that neighbouring regimes share their information.
msm:
  formula: bs(time, df=4) + poly(x, 2) + poly(y, 2) + poly(z, 2) + (x + y + z):time
dr: {times: []} # only the horizon
cv: {estimator: dr, folds: 5, repeats: 10}
seed: 1
