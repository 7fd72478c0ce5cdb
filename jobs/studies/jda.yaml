# raytl run jda --data PATH/TO/SEED        (or DEAP)
title: Joint distribution adaptation
covariances: false

methods:
  source-only:
  kpca: {params: {max_samples: 5000}}
  tca: {params: {max_samples: 5000}}
  tsvm:
  tpt:
  dann:
  mmd:
  ada:
  jda:
  target-only: {sweeps_only: true}

published:
  source: Li et al. (2020), Table I, with all source windows for the networks
  stricter:
    - Every session is scored. On SEED the paper keeps each subject's best session.
    - Lambda stays at the paper's 0.6. The paper chose it from results on the same subjects; here its sweep
      chooses nothing.
    - Target-only learns from some of the target's trials and is tested on the others, so it stands in a sweep.
      The paper does not say how it splits them.

variants:
  seed:
    title: Joint distribution adaptation on SEED
    smooth: trial:lds
    methods:
      source-only: &seed {params: {preset: seed}}
      target-only: *seed
      dann: *seed
      mmd: *seed
      ada: *seed
      jda: *seed
    sweeps:
      - &lambda {title: Lambda, vary: jda.lam, values: [0.2, 0.4, 0.6, 0.8, 1.0]}
      - title: Source windows
        vary: source_windows
        values: [5000]
        methods: [dann, mmd, ada, jda]
        against: [jda]
        published:
          - at: 5000
            source: Table I
            accuracy: {dann: [78.76, 7.33], mmd: [78.93, 9.56], ada: [84.47, 10.65], jda: [86.70, 11.39]}
      - title: Target only
        vary: calibration_trials
        values: [3]
        methods: [target-only]
        published:
          - at: 3
            source: Tables I and II
            accuracy: {target-only: [96.21, 2.22]}
            notes: {target-only: Table III gives 97.69.}
      - title: Protocols, DE
        vary: protocol
        values: [cross-session, one-to-one, one-to-one-session]
        methods: [source-only, dann, mmd, ada, jda]
        published:
          - at: one-to-one
            source: Table II
            accuracy: {source-only: [57.50, 16.6], dann: [61.57, 14.01], mmd: [59.15, 12.28], ada: [63.19, 14.67],
                       jda: [65.94, 15.99]}
          - at: cross-session
            source: Table III
            accuracy: {source-only: [81.28, 11.74], dann: [83.15, 12.01], mmd: [84.38, 12.05], ada: [89.13, 7.13],
                       jda: [91.17, 8.11]}
          - at: one-to-one-session
            source: Table III
            accuracy: {source-only: [76.91, 13.31], dann: [78.86, 13.02], mmd: [78.34, 12.64], ada: [85.29, 9.57],
                       jda: [87.99, 8.78]}
      - title: Protocols, PSD
        vary: protocol
        values: [cross-subject, cross-session, one-to-one, one-to-one-session]
        fixed: {features.feature: psd}
        methods: [jda]
    published:
      accuracy: {source-only: [58.23, 18.56], kpca: [61.28, 14.62], tca: [63.64, 14.88], tsvm: [72.53, 14.00],
                 tpt: [76.31, 15.89], dann: [81.65, 9.92], mmd: [80.88, 10.1], ada: [86.89, 8.99], jda: [88.28, 11.44]}
  deap:
    title: Joint distribution adaptation on DEAP, four quadrants
    label: valence>5,arousal>5 gap 0.2
    features: {bands: {theta: [4, 7], alpha: [8, 13], beta: [14, 30], gamma: [31, 50]}}
    smooth: trial:mean:5
    methods:
      source-only: &deap {params: {preset: deap}}
      target-only: *deap
      dann: *deap
      mmd: *deap
      ada: *deap
      jda: *deap
    sweeps:
      - *lambda
      - title: Source windows
        vary: source_windows
        values: [5000]
        methods: [dann, mmd, ada, jda]
        against: [jda]
        published:
          - at: 5000
            source: Table I
            accuracy: {dann: [55.95, 9.97], mmd: [55.33, 9.82], ada: [60.38, 10.30], jda: [62.54, 11.20]}
      - title: Target only
        vary: calibration_trials
        values: [6]  # of a quadrant's ten trials on average, as three of five on SEED
        methods: [target-only]
        published:
          - {at: 6, source: Tables I and II, accuracy: {target-only: [66.03, 10.65]}}
      - title: Protocols, DE
        vary: protocol
        values: [one-to-one]
        methods: [source-only, dann, mmd, ada, jda]
        published:
          - at: one-to-one
            source: Table II
            accuracy: {source-only: [40.27, 18.89], dann: [50.50, 9.79], mmd: [48.87, 12.39], ada: [55.91, 13.08],
                       jda: [59.39, 15.55]}
      - title: Protocols, PSD
        vary: protocol
        values: [cross-subject, one-to-one]
        fixed: {features.feature: psd}
        methods: [jda]
    published:
      accuracy: {source-only: [41.38, 17.22], kpca: [46.75, 14.34], tca: [50.28, 15.70], tsvm: [54.34, 15.38],
                 tpt: [55.25, 14.23], dann: [56.14, 10.60], mmd: [56.76, 12.12], ada: [60.35, 10.33], jda: [62.66, 10.45]}
      stricter:
        - The 3 s before each video are left out. The paper's 2,520 windows per subject imply that it labels them too.
        - Lambda stays at the paper's 0.6. The paper chose it from results on the same subjects; here its sweep
          chooses nothing.
        - Target-only learns from up to six trials of each quadrant and is tested on the others. It skips, and names,
          a subject whose ratings give a quadrant fewer than two trials.
