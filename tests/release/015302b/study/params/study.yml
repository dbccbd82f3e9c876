# The paper's study, on simulated data. Every key is explained in docs/params.md.
title: When to start dialysis in acute kidney injury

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

# For a table of your own, replace `simulation` and `records` with its path and columns:
# data: {path: ../cohort.csv, id: stay, time: day, treatment: rrt, event: died, competing: discharged}
simulation: {people: 4769}

horizon: 30 # periods of follow-up

# One regime for each value of the grid: start on the first day on which the rule is true. As in the paper, the
# creatinine stage is the highest so far, while pH and oliguria are those of the last 24 hours.
regimes:
  - name: "pH < {x}"
    start_when: creatinine_stage >= 2 and (ph < x or oliguria_stage == 3)
    grid: {x: [7.0, 7.05, 7.1, 7.15, 7.2]}

# Everything that predicts both the start of treatment and the outcome.
weights:
  treatment_model: >
    time + age + sofa + ph + potassium + fluid_balance + urea
    + I(creatinine_stage >= 2) + I(oliguria_stage == 3)

estimators: [aj, msm, direct, dr]
msm: {formula: regime * time}
dr: {times: []} # only the horizon
# The doubly robust estimator picks the best rule. For the paper's own analysis, set it to aj.
cv: {estimator: dr, folds: 5, repeats: 10}
bootstrap: {replicates: 1000}
seed: 1

# How timestamped records become the daily table. Without a root, the tables are the simulator's.
records:
  period: 24h
  step: 24h # the simulated clinicians decide once a day; remove this line for real records
  period_column: day
  stays: {file: stays, id: stay, start: admitted, end: left}
  sources:
    ph: {file: laboratory, where: test == 'ph', time: time, value: value, range: [6.3, 8]}
    potassium: {file: laboratory, where: test == 'potassium', time: time, value: value, range: [1, 12]}
    urea: {file: laboratory, where: test == 'urea', time: time, value: value, range: [1, 700]}
    sofa: {file: scores, where: score == 'sofa', time: time, value: value, range: [0, 24]}
    creatinine_stage: {file: scores, where: score == 'creatinine_stage', time: time, value: value, range: [0, 3]}
    oliguria_stage: {file: scores, where: score == 'oliguria_stage', time: time, value: value, range: [0, 3]}
    fluid_in:
      file: fluids
      where: direction == 'in'
      time: time
      value: value
      units: {column: unit, factors: {L: 1, mL: 0.001}}
    fluid_out:
      file: fluids
      where: direction == 'out'
      time: time
      value: value
      units: {column: unit, factors: {L: 1, mL: 0.001}}
    rrt: {file: dialysis, time: time}
    died: {file: stays, where: status == 'dead', time: left}
    discharged: {file: stays, where: status == 'alive', time: left}
  variables:
    age: {number: age}
    sex: {category: sex}
    weight: {number: weight}
    admission: {category: admission}
    ckd: {number: ckd}
    earlier_dialysis: {number: earlier_dialysis}
    sofa: {last: sofa, window: 24h}
    ph: {min: ph, window: 24h}
    potassium: {max: potassium, window: 24h}
    urea: {last: urea, window: 24h}
    fluid_in: {sum: fluid_in, otherwise: 0}
    fluid_out: {sum: fluid_out, otherwise: 0}
    fluid_balance: {compute: fluid_in - fluid_out}
    creatinine_stage: {max: creatinine_stage, otherwise: 0}
    oliguria_stage: {max: oliguria_stage, window: 24h, otherwise: 0}
  entry: creatinine_stage >= 2 or oliguria_stage >= 2
  exclude:
    Under 18: age < 18
    Earlier dialysis: earlier_dialysis == 1
    Already at stage 3: creatinine_stage == 3 or oliguria_stage == 3
  treatment: rrt
  event: died
  competing: discharged
  bad_records: {out_of_range: drop}
