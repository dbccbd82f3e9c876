# The study of Morzywolek et al. on MIMIC-IV's own tables:
#
#     dtr report params/mimic_aki.yml --set records.root=FOLDER
#
# FOLDER holds hosp/ and icu/. The open demo is enough for `dtr prepare` and `dtr check`, and too small for `dtr run`.
# docs/databases.md sets this study beside the paper's. mimic_aki_grid.yml tries more rules.
title: When to start dialysis in acute kidney injury (MIMIC-IV)
credit: >-
  Data: MIMIC-IV, by Johnson et al., from PhysioNet. The MIMIC-IV Clinical Database Demo is under the Open Database
  License.
labels:
  treatment: dialysis
  event: ICU death
  competing: ICU discharge
  person: stay
  people: stays
  period: day
  periods: days
  entry: stage 2 AKI
  columns:
    x: pH threshold
    age: Age (years)
    female: Female
    weight: Weight (kg)
    planned_surgery: Planned surgery
    emergency_surgery: Emergency surgery
    ckd: Chronic kidney disease
    ph: Lowest arterial pH
    potassium: Highest potassium (mmol/L)
    urea: Urea (mg/dL)
    magnesium: Magnesium (mmol/L)
    fluid_balance: Cumulative fluid balance (L)
    creatinine_stage: KDIGO stage by creatinine
    oliguria_stage: KDIGO stage by urine output
    oliguria_24h: KDIGO stage by urine output in the last 24 hours
    sofa: SOFA score
    sofa_respiration: SOFA, respiration
    sofa_coagulation: SOFA, coagulation
    sofa_liver: SOFA, liver
    sofa_cardiovascular: SOFA, circulation
    sofa_cns: SOFA, nervous system
    sofa_renal: SOFA, kidneys
    fio2: Highest FiO2
    spo2: Lowest SpO2 (%)
    pao2: Lowest PaO2 (mmHg)
    pf_ratio: Lowest P/F ratio (mmHg)
    dnr: Do not resuscitate
    code_status: Code status

records:
  root: ../data/mimic-iv
  period: 24h
  period_column: day
  stays:
    file: icu/icustays.csv.gz
    join: {hosp/patients.csv.gz: subject_id, hosp/admissions.csv.gz: hadm_id}
    id: stay_id
    start: intime
    end: outtime
    followed_until: 365d  # dod covers a year after the last discharge from hospital
    merge: {same: hadm_id, within: 6h}  # a move between units, or a visit to theatre, is no discharge

  sources:
    # Laboratory rows name no ICU stay, and the creatinine baseline predates it. They count from storetime, when the
    # result came out, and not from charttime, when the sample was drawn.
    creatinine:
      <<: &laboratory {file: hosp/labevents.csv.gz, key: subject_id, time: storetime, value: valuenum}
      where: itemid == 50912
      units: {column: valueuom, factors: {mg/dL: 1}}
      range: [0.1, 40]
    ph:
      <<: *laboratory
      where: itemid == 50820
      units: {column: valueuom, factors: {units: 1}}
      range: [6.3, 8]
      sample: specimen_id
      only_with: arterial
    pao2:
      <<: *laboratory
      where: itemid == 50821
      units: {column: valueuom, factors: {mm Hg: 1}}
      range: [10, 800]
      sample: specimen_id
      only_with: arterial
    arterial:
      <<: &specimen {file: hosp/labevents.csv.gz, key: subject_id, time: storetime, sample: specimen_id}
      where: itemid == 52033 and value == 'ART.'
    potassium:
      <<: *laboratory
      where: itemid in [50971, 50822]  # chemistry, blood gas
      units: {column: valueuom, factors: {mEq/L: 1}}
      range: [1, 12]
      sample: specimen_id
      not_with: haemolysed
    # The comment on a high potassium is often blanked out, so the sample's other tests and its index count too.
    haemolysed:
      - <<: *specimen
        like:
          comments: ["*hemolysis falsely*", "hemolyzed*", "*. hemolyzed*", "*.  hemolyzed*", "*ly hemolyzed*"]
      - {<<: *specimen, where: itemid == 50934 and valuenum >= 100}
    urea:
      <<: *laboratory
      where: itemid == 51006
      units: {column: valueuom, factors: {mg/dL: 2.14}}  # from urea nitrogen
      range: [1, 700]
    magnesium:
      <<: *laboratory
      where: itemid == 50960
      units: {column: valueuom, factors: {mg/dL: 0.4114}}
      range: [0.1, 6]
    platelets:
      <<: *laboratory
      where: itemid == 51265
      units: {column: valueuom, factors: {K/uL: 1}}
      range: [1, 3000]
    bilirubin:
      <<: *laboratory
      where: itemid == 50885
      units: {column: valueuom, factors: {mg/dL: 1}}
      range: [0, 100]

    # The chart counts from charttime, when it was seen at the bedside. Without the file, the report says what is lost.
    map:
      <<: &chart {file: icu/chartevents.csv.gz, optional: true, time: charttime, value: valuenum}
      where: itemid in [220052, 220181, 225312]  # arterial line, cuff, second arterial line
      range: [10, 250]
    spo2: {<<: *chart, where: itemid == 220277, range: [30, 100]}
    fio2:  # as a fraction; it is written both ways
      - {<<: *chart, where: itemid == 223835 and valuenum > 1, value: valuenum / 100, range: [0.2, 1]}
      - {<<: *chart, where: itemid == 223835 and valuenum <= 1, range: [0.2, 1]}
      - {<<: *laboratory, where: itemid == 50816, value: valuenum / 100, range: [0.2, 1]}
    gcs_eye: {<<: *chart, where: itemid == 220739, range: [1, 4]}
    gcs_motor: {<<: *chart, where: itemid == 223901, range: [1, 6]}
    gcs_verbal:
      - {<<: *chart, where: itemid == 223900 and value != 'No Response-ETT', range: [1, 5]}
      - {<<: *chart, where: itemid == 223900 and value == 'No Response-ETT', value: 0}
    code_status:  # 0: resuscitate, 1: do not, 2: comfort measures only
      - {<<: &code {<<: *chart, where: "itemid in [223758, 228687]"}, like: {value: [Full*, DNI*]}, value: 0}
      - {<<: *code, like: {value: [DNR*, DNAR*]}, value: 1}
      - {<<: *code, like: {value: Comfort*}, value: 2}

    # Where rows overlap, the highest rate that is running counts.
    norepinephrine:
      <<: &infusion
        file: icu/inputevents.csv.gz
        time: starttime
        end: endtime
        value: rate
        units: {column: rateuom, factors: {mcg/kg/min: 1}}
        range: [0, 200]
      where: itemid == 221906 and amount > 0
    epinephrine: {<<: *infusion, where: itemid == 221289 and amount > 0}
    dopamine: {<<: *infusion, where: itemid == 221662 and amount > 0}
    dobutamine: {<<: *infusion, where: itemid == 221653 and amount > 0}
    ventilation:
      {file: icu/procedureevents.csv.gz, where: itemid == 225792 and value > 0, time: starttime, end: endtime, value: 1}

    urine:
      - <<: &output
          file: icu/outputevents.csv.gz
          time: charttime
          value: value
          units: {column: valueuom, factors: {mL: 1}}
          range: [0, 10000]
        # Ureteral stents, Foley, void, condom catheter, suprapubic, nephrostomies, urine with irrigant, straight
        # catheter, ileal conduit, theatre, recovery room, irrigant with urine.
        where: >-
          itemid in [226557, 226558, 226559, 226560, 226561, 226563, 226564, 226565, 226566, 226567, 226584, 226627,
          226631, 227489]
      - &irrigant
        <<: *output
        where: itemid == 227488  # bladder irrigant that went in
        value: -value
        range: [-10000, 0]
    fluid_out:
      - <<: *output
        where: itemid not in [227488, 227510]  # of the residual of tube feeds, 227511 is what was taken out
      - *irrigant
    fluid_in:
      file: icu/inputevents.csv.gz
      # Not bladder irrigants, nor dialysate.
      where: amountuom in ['mL', 'L'] and itemid not in [226401, 226402, 226403, 225162, 225163]
      time: endtime  # only then is an infusion's amount known
      value: amount
      units: {column: amountuom, factors: {mL: 1, L: 1000}}
      range: [0, 20000]
    weight:
      - {file: icu/inputevents.csv.gz, time: starttime, value: patientweight, range: [25, 400]}
      - {file: icu/procedureevents.csv.gz, time: starttime, value: patientweight, range: [25, 400]}

    # Diagnoses are coded after hospital discharge, so only those of earlier admissions are known.
    ckd_diagnosis:
      <<: &diagnosis
        file: hosp/diagnoses_icd.csv.gz
        join: {hosp/admissions.csv.gz: hadm_id}
        key: subject_id
        time: dischtime
        delay: 2d  # dischtime can lie over a day before the end of the ICU stay
      like: {icd_code: ["585*", "N18*"]}
    dialysis_diagnosis:
      # End-stage renal disease, also with hypertension; dialysis status; care for dialysis.
      - <<: *diagnosis
        like: {icd_code: ["5856", "V451*", N186, I120, I1311, I132, Z992, Z49*]}
      - {file: icu/chartevents.csv.gz, optional: true, time: charttime, where: itemid == 225126 and valuenum == 1}  # "Dialysis patient", in the history at admission

    surgery:
      file: hosp/services.csv.gz
      optional: true
      like: {curr_service: ["*SURG", ORTHO, TRAUM, ENT, GU, GYN]}
      key: hadm_id
      time: transfertime

    # By patient, so that dialysis in an earlier ICU stay excludes this one.
    rrt:
      - file: icu/procedureevents.csv.gz
        where: itemid in [225441, 225802, 225803, 225805, 225809, 225955]  # HD, CRRT, CVVHD, peritoneal, CVVHDF, SCUF
        key: subject_id
        time: starttime
      # The flows and volumes of a running machine or of an exchange, or a peritoneal catheter in use.
      - file: icu/chartevents.csv.gz
        optional: true
        join: {icu/icustays.csv.gz: stay_id}
        where: >-
          itemid in [224144, 224145, 224153, 224154, 224191, 225183, 225806, 225807, 226457, 226499, 227438, 228004,
          228005, 228006] and valuenum > 0 or itemid == 225965 and value == 'In use'
        key: subject_id
        time: charttime
    died: {file: hosp/admissions.csv.gz, where: hospital_expire_flag == 1, key: hadm_id, time: deathtime}
    died_anywhere:  # dod is only a date, so it counts at the end of that day unless the hospital has the time
      - {file: hosp/admissions.csv.gz, key: subject_id, time: deathtime, empty_time: never}
      - {file: hosp/patients.csv.gz, key: subject_id, time: dod, delay: 1d, empty_time: never, optional: true}
    discharged: {file: icu/icustays.csv.gz, time: outtime}

  variables:
    anchor_age: {number: anchor_age}
    anchor_year: {number: anchor_year}
    age: {compute: anchor_age + admission_year - anchor_year}
    sex: {category: gender}
    female: {compute: sex == 'F'}
    admission:
      category: admission_type
      recode:
        ELECTIVE: planned
        SURGICAL SAME DAY ADMISSION: planned
        EW EMER.: unplanned
        DIRECT EMER.: unplanned
        URGENT: unplanned
        OBSERVATION ADMIT: unplanned
        EU OBSERVATION: unplanned
        DIRECT OBSERVATION: unplanned
        AMBULATORY OBSERVATION: unplanned
    elective: {compute: admission == 'planned'}
    surgery: {any: surgery, window: all, at_entry: true}
    planned_surgery: {compute: surgery and elective}
    emergency_surgery: {compute: surgery and not elective}
    ckd: {any: ckd_diagnosis, window: all, at_entry: true}
    chronic_dialysis: {any: dialysis_diagnosis, window: all, at_entry: true}
    weight: {last: weight}
    creatinine_stage:
      max: creatinine
      kdigo: creatinine
      baseline: {earlier: 365d, age: age, female: female, unless: ckd}
      before_admission: 24h
      otherwise: 0
    oliguria_stage: {max: urine, kdigo: urine, weight: weight, otherwise: 0}
    oliguria_24h: {max: urine, kdigo: urine, weight: weight, window: 24h, otherwise: 0}
    ph: {min: ph, window: 24h}
    potassium: {max: potassium, window: 24h, carry_forward: 72h}
    urea: {last: urea, window: 72h}
    magnesium: {last: magnesium, window: 72h}
    fluid_in: {sum: fluid_in, otherwise: 0}
    fluid_out: {sum: fluid_out, otherwise: 0}
    fluid_balance: {compute: (fluid_in - fluid_out) / 1000}
    sofa: {sofa: total}
    sofa_respiration: {sofa: respiration}
    sofa_coagulation: {sofa: coagulation}
    sofa_liver: {sofa: liver}
    sofa_cardiovascular: {sofa: cardiovascular}
    sofa_cns: {sofa: cns}
    sofa_renal: {sofa: renal}
    fio2: {max: fio2, window: 24h}
    spo2: {min: spo2, window: 24h}
    pao2: {min: pao2, window: 24h}
    pf_ratio: {min: pao2, fio2: fio2, window: 24h}
    code_status: {last: code_status, before_admission: 24h, otherwise: 0}
    dnr: {compute: code_status >= 1}

  entry: creatinine_stage >= 2 or oliguria_stage >= 2
  exclude:
    Under 18: age < 18
    On chronic dialysis: chronic_dialysis == 1
    Already at stage 3: creatinine_stage == 3 or oliguria_stage == 3
    Comfort measures only: code_status == 2
  one_stay_per: subject_id
  treatment: rrt
  values_at_start: after  # times are to the minute, and each session is recorded with a weight
  event: died
  competing: discharged

  bad_records:
    unknown_stay: drop  # most of the hospital's patients never come to the ICU
    unreadable_time: drop
    unknown_unit: drop
    out_of_range: drop
    end_before_start: drop
    unknown_outcome: drop

# A value that nobody measured triggers no rule. The models are told that it was missing.
data:
  missing:
    weight: {value: 80, indicator: true}
    ph: {value: 7.4, indicator: true}
    potassium: {value: 4, indicator: true}
    urea: {value: 40, indicator: true}
    magnesium: {value: 0.85, indicator: true}
    fio2: {value: 0.21, indicator: true}
    spo2: {value: 95}
    pao2: {value: 90, indicator: true}
    pf_ratio: {value: 400, indicator: true}

horizon: 30
outcomes:
  - {name: death anywhere, event: died_anywhere, competing: []}
rules_apply_when: code_status < 2  # no rule starts dialysis in comfort care
regimes:
  - name: "pH < {x}"
    start_when: creatinine_stage >= 2 and (ph < x or oliguria_24h == 3)
    grid: {x: [7.0, 7.05, 7.1, 7.15, 7.2]}
weights:
  treatment_model: >-
    time + age + female + weight + planned_surgery + emergency_surgery + ckd + dnr
    + creatinine_stage + I(creatinine_stage >= 2) + oliguria_stage + I(oliguria_24h == 3)
    + ph + potassium + urea + magnesium + fluid_balance
    + sofa_respiration + sofa_coagulation + sofa_liver + sofa_cardiovascular + sofa_cns + sofa_renal
    + fio2 + spo2 + pao2 + pf_ratio
estimators: [aj, msm, dr]
msm: {formula: regime * time}
cv: {folds: 5, estimator: dr}
