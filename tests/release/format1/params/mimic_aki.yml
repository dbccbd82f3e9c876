# The study of Morzywolek et al. on MIMIC-IV's own tables:
#
#     dtr report params/mimic_aki.yml --set records.root=FOLDER
#
# FOLDER holds hosp/ and icu/. The open demo is enough for `dtr prepare` and `dtr check`, and too small for `dtr run`.
# docs/records.md lists what the paper has and this study lacks.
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
    age: Age (years)
    sex: Sex
    weight: Weight (kg)
    admission: Hospital admission
    ckd: Chronic kidney disease
    ph: Lowest pH
    potassium: Highest potassium (mmol/L)
    urea: Urea (mg/dL)
    magnesium: Magnesium (mmol/L)
    fluid_balance: Cumulative fluid balance (L)
    creatinine_stage: KDIGO stage by creatinine
    oliguria_stage: KDIGO stage by urine output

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
    potassium:
      <<: *laboratory
      where: itemid in [50971, 50822]  # chemistry, blood gas
      units: {column: valueuom, factors: {mEq/L: 1}}
      range: [1, 12]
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
      <<: *diagnosis
      like: {icd_code: ["5856", "V451*", "N186", "Z992"]}  # end-stage renal disease, dialysis status

    # By patient, so that dialysis in an earlier ICU stay excludes this one.
    rrt:
      file: icu/procedureevents.csv.gz
      where: itemid in [225441, 225802, 225803, 225805, 225809, 225955]  # HD, CRRT, CVVHD, peritoneal, CVVHDF, SCUF
      key: subject_id
      time: starttime
    died: {file: hosp/admissions.csv.gz, where: hospital_expire_flag == 1, key: hadm_id, time: deathtime}
    discharged: {file: icu/icustays.csv.gz, time: outtime}

  variables:
    anchor_age: {number: anchor_age}
    anchor_year: {number: anchor_year}
    age: {compute: anchor_age + admission_year - anchor_year}
    sex: {category: gender}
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
    ckd: {any: ckd_diagnosis, window: all, at_entry: true}
    chronic_dialysis: {any: dialysis_diagnosis, window: all, at_entry: true}
    weight: {last: weight}
    creatinine_stage: {max: creatinine, kdigo: creatinine, otherwise: 0}
    oliguria_stage: {max: urine, kdigo: urine, weight: weight, otherwise: 0}
    ph: {min: ph, window: 24h}
    potassium: {max: potassium, window: 24h, carry_forward: 72h}
    urea: {last: urea, window: 72h}
    magnesium: {last: magnesium, window: 72h}
    fluid_in: {sum: fluid_in, otherwise: 0}
    fluid_out: {sum: fluid_out, otherwise: 0}
    fluid_balance: {compute: (fluid_in - fluid_out) / 1000}

  entry: creatinine_stage >= 2 or oliguria_stage >= 2
  exclude:
    Under 18: age < 18
    On chronic dialysis: chronic_dialysis == 1
    Already at stage 3: creatinine_stage == 3 or oliguria_stage == 3
  one_stay_per: subject_id
  treatment: rrt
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

horizon: 30
regimes:
  - name: "pH < {x}, K > {y}, balance > {z} L"
    start_when: creatinine_stage >= 2 and (ph < x or potassium > y or fluid_balance > z or oliguria_stage == 3)
    grid: {x: [7.0, 7.05, 7.1, 7.15, 7.2], y: [5.5, 6, 6.5], z: [10, 15, 20]}
weights:
  treatment_model: >-
    time + age + sex + weight + admission + ckd + creatinine_stage + oliguria_stage + ph + potassium + urea
    + magnesium + fluid_balance
msm: {formula: regime * time}
cv: {folds: 5}
