# Haemoglobin thresholds for transfusion, on the tables of the eICU demo, which PhysioNet offers without an account:
#
#     dtr report params/eicu_transfusion.yml --set records.root=FOLDER
#
# FOLDER holds patient, lab, treatment, intakeOutput and infusiondrug. This is a worked example and no clinical
# evidence: the demo is small, and the model knows nothing of bleeding.
title: When to transfuse (eICU demo)
credit: >-
  Data: the eICU Collaborative Research Database Demo 2.0.1 (Pollard et al., Scientific Data 2018), from PhysioNet,
  under the Open Database License.
labels:
  treatment: transfusion
  event: ICU death
  competing: ICU discharge
  person: stay
  people: stays
  period: 12-hour period
  periods: 12-hour periods
  entry: the first haemoglobin under 10 g/dL
  columns: {age: Age (years), unit: Type of unit, hgb: Haemoglobin (g/dL)}

records:
  root: ../data/eicu-demo
  period: 12h
  stays: {file: patient.csv.gz, id: patientunitstayid, end: unitdischargeoffset, time_format: minutes}

  sources:
    hgb:
      file: lab.csv.gz
      where: labname == 'Hgb'
      time: labresultoffset  # when the sample was drawn; add a delay to allow for the laboratory
      value: labresult
      units: {column: labmeasurenamesystem, factors: {g/dL: 1}}
      range: [2, 25]
    transfused:
      - file: treatment.csv.gz
        like: {treatmentstring: "*packed red blood cells*"}
        time: treatmentoffset
      - file: intakeOutput.csv.gz
        like: {celllabel: ["*PRBC*", "*packed RBC*", "*red blood cells"]}
        where: cellvaluenumeric > 0
        time: intakeoutputoffset
      - file: infusion*rug.csv.gz  # infusiondrug in the demo, infusionDrug in the full database
        optional: true
        like: {drugname: ["*PRBC*", "RBC*", "* RBC*"]}
        where: drugrate != '0'
        time: infusionoffset
    # With no time and this key, it says whether the stay's unit charts intake for anyone.
    unit_intake:
      file: intakeOutput.csv.gz
      join: {patient.csv.gz: patientunitstayid}
      like: {cellpath: "*|Intake (ml)|*"}
      key: wardid
    died: {file: patient.csv.gz, where: unitdischargestatus == 'Expired', time: unitdischargeoffset}
    discharged: {file: patient.csv.gz, where: unitdischargestatus == 'Alive', time: unitdischargeoffset}

  variables:
    age: {number: age, recode: {"> 89": 90}}
    unit:
      category: unittype
      recode:
        Med-Surg ICU: general
        MICU: general
        SICU: general
        Cardiac ICU: cardiac
        CCU-CTICU: cardiac
        CSICU: cardiac
        CTICU: cardiac
        Neuro ICU: neuro
    stay_type: {category: unitstaytype}
    hgb: {last: hgb}
    charts_intake: {any: unit_intake}

  entry: hgb < 10
  exclude:
    Under 18: age < 18
    In a unit that charts no intake: charts_intake == 0  # there, no record does not mean no transfusion
    In a step-down unit: stay_type == 'stepdown/other'  # leaving it may be a move to an ICU
  treatment: transfused
  event: died
  competing: discharged
  bad_records: {out_of_range: drop, unknown_exclusion: drop, unknown_outcome: drop}

horizon: 10
cluster: uniquepid  # a patient may have several stays; hospitalid would allow for the hospitals too
regimes:
  - name: "Hb < {x}"
    start_when: hgb < x
    grid: {x: [7, 7.5, 8, 8.5]}
weights:
  treatment_model: time + age + unit + bs(hgb, df=4)
estimators: [aj, msm, dr]
msm: {formula: regime * time}
cv: {folds: 5, estimator: dr}
