# A synfab profile: a 16x16 switch with a ring on each waveguide after stage 3.
#
# Save a copy (`synfab profile fabric-16 > bench.yaml`), set the addresses, the wiring and above all
# the limits, then run `synfab check --profile bench.yaml`. Ports and channels count from 1.
# `synfab profile` shows more keys, and explains them.

version: 1
name: fabric-16
chip: fabric-16-1      # calibrations are kept under this name: change it when you change the chip
layout: fabric
ports: 16
rings: {after_stage: 3}

grid: {first_channel_ghz: 193400, fsr_ghz: 10, channels: 8}

instruments:
  awg: {model: m8195a, address: awg.invalid:5025}
  heaters: {model: q8iv, address: /dev/serial/by-id/your-heater-driver}
  osa: {model: aq6370, address: osa.invalid:10001}
  laser: {model: tsl570, address: laser.invalid:5000}
  meter:                      # in `wiring`, the second meter's ports are 9 to 16
    - {model: n7745a, address: meter-1.invalid:5025}
    - {model: n7745a, address: meter-2.invalid:5025, numbered_from: 9}
  input_switch:               # the second hangs on the first one's last port
    - {model: n7734a, address: input-switch-1.invalid:5025}
    - {model: n7734a, address: input-switch-2.invalid:5025, numbered_from: 14, behind_port: 13}
  output_switch:              # the second hangs on the first one's last port
    - {model: n7734a, address: output-switch-1.invalid:5025}
    - {model: n7734a, address: output-switch-2.invalid:5025, numbered_from: 14, behind_port: 13}

wiring:
  mzi_heaters: [
    1, 2, 3, 4, 5, 6, 7, 8,
    9, 10, 11, 12, 13, 14, 15, 16,
    17, 18, 19, 20, 21, 22, 23, 24,
    25, 26, 27, 28, 29, 30, 31, 32,
    33, 34, 35, 36, 37, 38, 39, 40,
    41, 42, 43, 44, 45, 46, 47, 48,
    49, 50, 51, 52, 53, 54, 55, 56,
  ]   # stage by stage
  ring_heaters: [57, 58, 59, 60, 61, 62, 63, 64, 65, 66, 67, 68, 69, 70, 71, 72]
  input_switch: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17]
  output_switch: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 16, 17]
  meter: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16]

rf:
  test_tone_v: 0.04           # safe to try before the RF gain is known
  # probe: {awg_channel: 4, tone_v: 0.2}

laser_power_dbm: 6

# No write passes these. They suit the simulated chip: put in your own chip's.
limits:
  heater_mw: 90
  heater_least_ohm: 450
  heaters_total_mw: 4590
  heater_step_mw: 30
  heater_slew_mw_per_s: 500
  rf_peak_v: 0.45
  laser_dbm: 10

# Without a drive, synfab designs the one that blocks least.
# drive: {j_ghz: [0.222, 0.101, 0], phase_rad: [0, 1.5708, 0]}

store:
  keep_routine_days: 30       # the daemon deletes its own checks' older readings; remove to keep all
