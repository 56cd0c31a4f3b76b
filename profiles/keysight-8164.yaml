# A synfab profile: a 4x4 switch, with laser, meter and switches in one Keysight 8164B.
# The laser triggers the sensors inside the mainframe, so scans are swept and need no cable.
#
# Save a copy (`synfab profile keysight-8164 > bench.yaml`), set the addresses, the wiring and above all
# the limits, then run `synfab check --profile bench.yaml`. Ports and channels count from 1.
# `synfab profile` shows more keys, and explains them.

version: 1
name: keysight-8164
chip: keysight-8164-1      # calibrations are kept under this name: change it when you change the chip
layout: fabric
ports: 4
rings: {after_stage: 1}

grid: {first_channel_ghz: 193400, fsr_ghz: 10, channels: 8}

instruments:
  awg: {model: m8195a, address: awg.invalid:5025}
  heaters: {model: q8iv, address: /dev/serial/by-id/your-heater-driver}
  osa: {model: aq6370, address: osa.invalid:10001}
  laser: {model: 81606a, address: mainframe.invalid:5025, slot: 0}
  # Every sensor in the mainframe. Its ports count on through the slots: here two dual sensors.
  meter: {model: 8163x, address: mainframe.invalid:5025}
  input_switch: {model: 8159x, address: mainframe.invalid:5025, slot: 3}
  output_switch: {model: 8159x, address: mainframe.invalid:5025, slot: 4}

wiring:
  mzi_heaters: [1, 2, 3, 4, 5, 6]   # stage by stage
  ring_heaters: [7, 8, 9, 10]
  input_switch: [1, 2, 3, 4]
  output_switch: [1, 2, 3, 4]
  meter: [1, 2, 3, 4]

rf:
  test_tone_v: 0.04           # safe to try before the RF gain is known
  # probe: {awg_channel: 4, tone_v: 0.2}

laser_power_dbm: 6

# No write passes these. They suit the simulated chip: put in your own chip's.
limits:
  heater_mw: 90
  heater_least_ohm: 450
  heaters_total_mw: 900
  heater_step_mw: 30
  heater_slew_mw_per_s: 500
  rf_peak_v: 0.45
  laser_dbm: 10

# Without a drive, synfab designs the one that blocks least.
# drive: {j_ghz: [0.222, 0.101, 0], phase_rad: [0, 1.5708, 0]}

store:
  keep_routine_days: 30       # the daemon deletes its own checks' older readings; remove to keep all
