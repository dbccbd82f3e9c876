# Statins and myocardial infarction, in an invented registry. `dtr init DIR --like registry` writes its files.
#
#     dtr report params/registry.yml
#
# Statins do nothing in these data, so every true difference is 0. They go to those at high risk, and look harmful
# until the weights allow for that. For your own registry, change `root`, the columns and the code lists.
title: At what LDL cholesterol should a statin start?
simulated: true  # remove this once the files are real
labels:
  treatment: statin treatment
  event: myocardial infarction
  competing: death
  period: month
  periods: months
  entry: eligibility
  columns:
    age: Age (years)
    sex: Sex
    ldl: LDL cholesterol (mmol/L)
    sbp: Systolic pressure (mmHg)
    diabetes: Diabetes
    tests: LDL tests in the past year
    year: Calendar year

records:
  root: ../data/registry
  period: 1mo  # the rules are read once a month
  step: 1mo  # a shorter step follows starts and outcomes more closely, and takes more memory
  stays: {file: people.csv, id: person, start: enrolled, end: left}
  code_lists: registry_codes.csv

  sources:
    # A record that has only a date is known when that day ends.
    ldl: {file: results.csv, where: test == 'LDL', time: date, value: value, range: [0.5, 15], delay: 1d}
    sbp: {file: results.csv, where: test == 'SBP', time: date, value: value, delay: 1d}
    diabetes: {file: diagnoses.csv, codes: {code: diabetes}, time: date, delay: 1d}
    # It can recur, so the outcome is the first one after time zero.
    infarction: {file: diagnoses.csv, codes: {code: infarction}, time: date, recurs: true}
    # Dispensings make episodes, which a rule with `stop_when` would use.
    statin: {file: dispensings.csv, codes: {atc: statins}, time: date, duration: days, duration_unit: days, gap: 30d}
    born: {file: people.csv, time: birth_date}
    died: {file: people.csv, time: death_date}

  variables:
    age: {years_since: born, at_entry: true}
    sex: {category: sex}
    ldl: {last: ldl}
    sbp: {last: sbp, at_entry: true}
    diabetes: {any: diabetes, window: all}
    tests: {count: ldl, window: 1y, at_entry: true}
    year: {calendar: year, at_entry: true}
    years_enrolled: {since_admission: years}
    recent_infarction: {any: infarction, window: 1y, at_entry: true}

  # New users: a year of enrolment would show an earlier dispensing, and whoever has one is excluded.
  entry: ldl >= 3 and years_enrolled >= 1
  exclude: {Infarction in the past year: recent_infarction == 1}
  treatment: statin
  event: infarction
  competing: died
  values_at_start: before  # a result that is known on the day of a dispensing may have prompted it
data: {incomplete: lost}  # those who leave the registry alive

horizon: 60
# trials: 24  # sequential trials: one opens in each of the first 24 months of enrolment in which `entry` holds
regimes:
  - {name: never, start_when: false}
  - name: "LDL ≥ {x}"
    start_when: ldl >= x
    grid: {x: [4, 4.5]}
    grace: 11  # start within a year
    timing: uniform  # at a time spread evenly over it
primary: {regime: LDL ≥ 4, reference: never}
weights:
  treatment_model: time + age + sex + diabetes + ldl
  loss_model: time + year
contrasts: {reference: [never], times: [12, 36, 60]}
estimators: [aj, msm, dr]
dr: {times: []}  # only the horizon
cv: {estimator: dr}
