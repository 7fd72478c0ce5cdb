# raytl run gameemo-valence --data PATH/TO/bandpower.csv
title: "gameemo, valence: boring and horror against calm and funny"
data:
  subject_column: SUBJECT
  label_column: GAME
  ignore_columns: [WINDOW_INDEX]
  log: true
  subjects: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]  # 15 to 18 are near copies of 1 to 4
features: {window: 12}
label: negative=1,3;positive=2,4  # one game of each class calibrates, and the other is the test
protocol: cross-subject-pooled
calibration: 6
live: true
methods: [pooled, calibration-only, ensemble, tca, kpca, ms-stm, ms-stm-semi, auto, flada, jda, wganda]
