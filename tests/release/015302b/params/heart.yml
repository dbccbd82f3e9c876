# A real start-stop table that needs no download. It comes with lifelines: pip install lifelines
# With 103 patients and three covariates, this shows the method. It is not clinical evidence.
title: Heart transplant within 90 days, or never (Stanford, 1967-1974)
credit: >-
  Stanford heart transplant data: Crowley and Hu, Journal of the American Statistical Association, 1977,
  as distributed with the Python package lifelines.

labels:
  treatment: transplant
  event: death
  person: patient
  people: patients
  period: 30-day period
  periods: 30-day periods
  entry: acceptance into the programme

data:
  dataset: stanford_heart
  id: id
  start_stop: {start: start, stop: stop, period: 30}  # days
  treatment: transplant
  event: event
  incomplete: lost  # patients last seen alive before the horizon

horizon: 12

regimes:
  - name: never transplant
    start_when: false
  # Usual care in periods 0 and 1, and a transplant in period 2 for those still waiting.
  - name: transplant within 90 days
    start_when: true
    grace: 2

weights:
  # year is the date of acceptance, in years since the programme began; surgery is earlier bypass surgery.
  treatment_model: time + age + year + surgery
  # Most losses are the end of the study, which year all but determines. With year here, late entrants would have
  # almost no chance of staying, so losses are taken to be unrelated to it.
  loss_model: time + transplant
