format: jb-book
root: lectures/intro
parts:
  - caption: I. Surplus production
    numbered: 1
    chapters:
      - file: lectures/schaefer
      - file: lectures/reference_points
  - caption: II. Inference
    numbered: 1
    chapters:
      - file: lectures/state_space
      - file: lectures/prior_predictive
      - file: lectures/recovery
      - file: lectures/calibration
      - file: lectures/late_index
      - file: lectures/identification
      - file: lectures/maximum_likelihood
      - file: lectures/diagnostics
  - caption: III. The wrong curve
    numbered: 1
    chapters:
      - file: lectures/misspecification
      - file: lectures/metamodel
      - file: lectures/schaefer_bias
      - file: lectures/beverton_holt_bias
      - file: lectures/delay_difference
  - caption: IV. Real stocks
    numbered: 1
    chapters:
      - file: lectures/albacore
      - file: lectures/lingcod
      - file: lectures/lingcod_stress
      - file: lectures/imperfect_data
      - file: lectures/continuous_time
      - file: lectures/catch_only
      - file: lectures/report_card
      - file: lectures/your_stock
  - caption: V. Decisions
    numbered: 1
    chapters:
      - file: lectures/harvest
      - file: lectures/management_strategy
      - file: lectures/hidden_stock
      - file: lectures/shared_stock
  - caption: Reference
    chapters:
      - file: docs/glossary
      - file: docs/notation
      - file: docs/command_line
      - file: docs/reading
      - file: docs/productivity
      - file: docs/continuous
      - file: docs/other_tools
      - file: docs/python
      - file: docs/validation
      - file: docs/own_model
      - file: docs/checks
      - file: docs/bias
      - file: docs/performance
      - file: docs/data
      - file: docs/contributing
      - file: docs/bibliography
