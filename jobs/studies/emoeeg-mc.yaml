# raytl download emoeeg-mc
# raytl run emoeeg-mc        (add --set data.sessions=ima --out DIR for the imagined scenes)
title: "EmoEEG-MC: seven emotions"
data: {sessions: [vid]}
calibration: 20
live: true
methods:
  pooled:
  calibration-only:
  ensemble:
  tca: {params: {max_samples: 5000}}  # as many source windows as its paper draws
  kpca: {params: {max_samples: 5000}}
  ms-stm:
  wganda:
  jda:
  flada:
  auto:
