# The study of Morzywolek et al. on MIMIC-IV in the Medical Event Data Standard (MEDS):
#
#     dtr report params/meds_aki.yml --set records.root=FOLDER
#
# FOLDER holds data/, with shards at any depth. The variables, rules and models are those of mimic_aki.yml. MEDS fixes
# the layout and not the codes: for another database, replace those below. docs/databases.md says what is lost.
extends: mimic_aki.yml
title: When to start dialysis in acute kidney injury (MEDS)
credit: >-
  Data: MIMIC-IV (Johnson et al.) in MEDS (van de Water et al.), from PhysioNet. The demo is under the Open Database
  License.
outcomes: []  # how long deaths are known after discharge differs from site to site

records:
  root: ../data/meds
  stays:
    file: &shards data/**/*.parquet
    like: {code: ICU_ADMISSION*}
    end_like: {code: ICU_DISCHARGE*}
    id: icustay_id
    start: time
    end: time
    followed_until: null
    merge: {same: hadm_id, within: 6h}

  sources:
    female:  # these rows have no time, so the source names none
      - {file: *shards, key: subject_id, like: {code: GENDER//F}, value: 1}
      - {file: *shards, key: subject_id, like: {code: GENDER//M}, value: 0}
    born: {<<: &event {file: *shards, key: subject_id, time: time}, like: {code: MEDS_BIRTH*}}

    # From version 0.1.0 of the converter, a result is LAB//RESULT//ITEM and timed when it came out. Before, it is
    # LAB//ITEM and timed when the blood was drawn. In MIMIC-IV, nine in ten come out within these delays.
    creatinine:
      - <<: &laboratory {<<: *event, value: numeric_value, delay: 3h}
        like: {code: LAB//50912//mg/dL}
        range: [0.1, 40]
      - {<<: &result {<<: *event, value: numeric_value}, like: {code: LAB//RESULT//50912//mg/dL}, range: [0.1, 40]}
    potassium:
      - {<<: *laboratory, like: {code: LAB//50971//mEq/L}, range: [1, 12]}
      - {<<: &gas {<<: *laboratory, delay: 10min}, like: {code: LAB//50822//mEq/L}, range: [1, 12]}
      - {<<: *result, like: {code: [LAB//RESULT//50971//mEq/L, LAB//RESULT//50822//mEq/L]}, range: [1, 12]}
    urea:
      - {<<: *laboratory, like: {code: LAB//51006//mg/dL}, value: 2.14 * numeric_value, range: [1, 700]}
      - {<<: *result, like: {code: LAB//RESULT//51006//mg/dL}, value: 2.14 * numeric_value, range: [1, 700]}
    magnesium:
      - {<<: *laboratory, like: {code: LAB//50960//mg/dL}, value: 0.4114 * numeric_value, range: [0.1, 6]}
      - {<<: *result, like: {code: LAB//RESULT//50960//mg/dL}, value: 0.4114 * numeric_value, range: [0.1, 6]}
    platelets:
      - {<<: *laboratory, like: {code: LAB//51265//K/uL}, range: [1, 3000]}
      - {<<: *result, like: {code: LAB//RESULT//51265//K/uL}, range: [1, 3000]}
    bilirubin:
      - {<<: *laboratory, like: {code: LAB//50885//mg/dL}, range: [0, 100]}
      - {<<: *result, like: {code: LAB//RESULT//50885//mg/dL}, range: [0, 100]}
    # Samples have no id here, so their time stands for it. The kind of a gas comes out minutes before its results.
    ph:
      - {<<: *gas, like: {code: LAB//50820//*}, range: [6.3, 8], sample: time, only_with: arterial}
      - <<: &screened {<<: *result, sample: time, only_with: arterial, within: 15min}
        like: {code: LAB//RESULT//50820//*}
        range: [6.3, 8]
    pao2:
      - {<<: *gas, like: {code: LAB//50821//*}, range: [10, 800], sample: time, only_with: arterial}
      - {<<: *screened, like: {code: LAB//RESULT//50821//*}, range: [10, 800]}
    arterial:
      - {<<: *event, like: {code: [LAB//52033//*, LAB//RESULT//52033//*], text_value: ART.}, sample: time}
      - {<<: *event, like: {code: LAB//RESULT//52033//*}, where: text_value != 'ART.', sample: time, value: 0}
    haemolysed: null

    map:
      <<: &chart {file: *shards, time: time, value: numeric_value}
      like: {code: [LAB//220052//*, LAB//220181//*, LAB//225312//*]}
      range: [10, 250]
    spo2: {<<: *chart, like: {code: LAB//220277//*}, range: [30, 100]}
    fio2:
      - {<<: *chart, like: {code: LAB//223835//*}, where: numeric_value > 1, value: numeric_value / 100, range: [0.2, 1]}
      - {<<: *chart, like: {code: LAB//223835//*}, where: numeric_value <= 1, range: [0.2, 1]}
      - {<<: *gas, like: {code: LAB//50816//*}, value: numeric_value / 100, range: [0.2, 1]}
      - {<<: *result, like: {code: LAB//RESULT//50816//*}, value: numeric_value / 100, range: [0.2, 1]}
    gcs_eye: {<<: *chart, like: {code: LAB//220739//*}, range: [1, 4]}
    gcs_motor: {<<: *chart, like: {code: LAB//223901//*}, range: [1, 6]}
    gcs_verbal:
      - {<<: *chart, like: {code: LAB//223900//*}, where: text_value != 'No Response-ETT', range: [1, 5]}
      - {<<: *chart, like: {code: LAB//223900//*}, where: text_value == 'No Response-ETT', value: 0}
    code_status:
      - {<<: *chart, like: {code: &code [LAB//223758//*, LAB//228687//*], text_value: [Full*, DNI*]}, value: 0}
      - {<<: *chart, like: {code: *code, text_value: [DNR*, DNAR*]}, value: 1}
      - {<<: *chart, like: {code: *code, text_value: Comfort*}, value: 2}

    norepinephrine:
      - <<: &started {<<: *chart, units: {column: unit, factors: {mcg/kg/min: 1}}, range: [0, 200]}
        like: {code: INFUSION_START//221906}
      - {<<: &stopped {<<: *chart, value: 0}, like: {code: INFUSION_END//221906}}
    epinephrine: [{<<: *started, like: {code: INFUSION_START//221289}}, {<<: *stopped, like: {code: INFUSION_END//221289}}]
    dopamine: [{<<: *started, like: {code: INFUSION_START//221662}}, {<<: *stopped, like: {code: INFUSION_END//221662}}]
    dobutamine: [{<<: *started, like: {code: INFUSION_START//221653}}, {<<: *stopped, like: {code: INFUSION_END//221653}}]
    ventilation:
      - {<<: *event, like: {code: PROCEDURE//START//225792}, value: 1}
      - {<<: *event, like: {code: PROCEDURE//END//225792}, value: 0}

    urine:
      - <<: *chart
        like:
          code: [
            "*OUTPUT//226557//ml", "*OUTPUT//226558//ml", "*OUTPUT//226559//ml", "*OUTPUT//226560//ml",
            "*OUTPUT//226561//ml", "*OUTPUT//226563//ml", "*OUTPUT//226564//ml", "*OUTPUT//226565//ml",
            "*OUTPUT//226566//ml", "*OUTPUT//226567//ml", "*OUTPUT//226584//ml", "*OUTPUT//226627//ml",
            "*OUTPUT//226631//ml", "*OUTPUT//227489//ml",
          ]
        range: [0, 10000]
      - &irrigant {<<: *chart, like: {code: "*OUTPUT//227488//ml"}, value: -numeric_value, range: [-10000, 0]}
    fluid_out:
      - <<: *chart
        like: {code: SUBJECT_FLUID_OUTPUT//*//ml}
        where: code not in ['SUBJECT_FLUID_OUTPUT//227488//ml', 'SUBJECT_FLUID_OUTPUT//227510//ml']
        range: [0, 10000]
      - *irrigant
    fluid_in:
      <<: *chart
      like: {code: INFUSION_END//*, unit: [mL, L]}
      where: >-
        code not in ['INFUSION_END//226401', 'INFUSION_END//226402', 'INFUSION_END//226403', 'INFUSION_END//225162',
        'INFUSION_END//225163']
      units: {column: unit, factors: {mL: 1, L: 1000}}
      range: [0, 20000]
    weight: {<<: *event, like: {code: SUBJECT_WEIGHT_AT_INFUSION//KG}, value: numeric_value, range: [25, 400]}

    # Diagnoses are timed at hospital discharge.
    ckd_diagnosis: {<<: *event, like: {code: [DIAGNOSIS//ICD//9//585*, DIAGNOSIS//ICD//10//N18*]}, delay: 2d}
    dialysis_diagnosis:
      - <<: *event
        like:
          code: [
            DIAGNOSIS//*//5856, DIAGNOSIS//ICD//9//V451*, DIAGNOSIS//*//N186, DIAGNOSIS//*//I120, DIAGNOSIS//*//I1311,
            DIAGNOSIS//*//I132, DIAGNOSIS//*//Z992, DIAGNOSIS//*//Z49*,
          ]
        delay: 2d
      - {file: *shards, time: time, like: {code: LAB//225126//*}, where: numeric_value == 1}  # "Dialysis patient"
    surgery:  # the services are not kept, so a surgical unit or the recovery room stands in for them
      <<: *event
      key: hadm_id
      like: {code: [TRANSFER_TO//*//Surg*, TRANSFER_TO//*Surgery*, TRANSFER_TO//*(TSICU), TRANSFER_TO//*(CVICU), TRANSFER_TO//*PACU]}
    planned:
      <<: *event
      key: hadm_id
      like: {code: [HOSPITAL_ADMISSION//ELECTIVE*, HOSPITAL_ADMISSION//SURGICAL SAME DAY*]}

    rrt:
      - <<: *event
        like:
          code: [
            PROCEDURE//START//225441, PROCEDURE//START//225802, PROCEDURE//START//225803, PROCEDURE//START//225805,
            PROCEDURE//START//225809, PROCEDURE//START//225955,
          ]
      - <<: *event
        like:
          code: [
            LAB//224144//*, LAB//224145//*, LAB//224153//*, LAB//224154//*, LAB//224191//*, LAB//225183//*,
            LAB//225806//*, LAB//225807//*, LAB//226457//*, LAB//226499//*, LAB//227438//*, LAB//228004//*,
            LAB//228005//*, LAB//228006//*,
          ]
        where: numeric_value > 0
      - {<<: *event, like: {code: LAB//225965//*, text_value: In use}}
    died: {<<: *event, like: {code: MEDS_DEATH*}}
    died_anywhere: null
    discharged: {file: *shards, like: {code: ICU_DISCHARGE*}, time: time}

  variables:
    anchor_age: null
    anchor_year: null
    days_old: {days_since: born, at_entry: true}
    age: {compute: days_old / 365.25}
    sex: null
    female: {last: female}
    admission: null
    elective: {any: planned, window: all, at_entry: true}
