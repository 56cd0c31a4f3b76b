# A synfab profile: the 8x8 switch on a full bench.
#
# Save a copy (`synfab profile > bench.yaml`), set the addresses, the wiring and above all the
# limits, then run `synfab check --profile bench.yaml`. Ports and channels count from 1.

version: 1
name: default
chip: chip-1          # calibrations are kept under this name: change it when you change the chip
layout: fabric        # or single-ring

grid:
  first_channel_ghz: 193400   # channels count up in frequency from here
  fsr_ghz: 10                 # nominal; the true value is measured
  channels: 8
ring_loss_db: 1               # the ring plane's loss, which the chip's edge cannot show

# An address is host:port, a serial device, or a VISA resource such as GPIB0::1::INSTR.
# Any instrument also takes `serial_number`, to refuse another unit, and `timeout_s`.
instruments:
  awg:
    model: m8195a             # or m8196a, awg70001
    address: awg.invalid:5025
  heaters:
    model: q8iv               # or xpow, with `dialect: volts` or `dialect: codes`
    address: /dev/serial/by-id/your-heater-driver   # by id, since ttyUSB numbers swap
  osa:
    model: aq6370             # or waveanalyzer1500s
    address: osa.invalid:10001
    # user: lab
    # password_env: OSA_PASSWORD   # the environment variable that holds the password
  laser:
    model: tsl570             # or 81606a, with its `slot`
    address: laser.invalid:5000
  meter:
    model: n7745a
    address: meter.invalid:5025
  input_switch:
    model: n7734a             # or manual, with no address: you are asked to move the fibre
    address: input-switch.invalid:5025
  output_switch:
    model: n7734a
    address: output-switch.invalid:5025
  # tec:                      # optional; its alarm stops the bench
  #   model: arroyo
  #   address: /dev/serial/by-id/your-tec
  #   temperature_c: 25

# For each heater or port of the chip, the instrument's channel or port that it is joined to.
# DAC channels count from 1 here too: Qontrol's V0 is 1.
wiring:
  # Stage by stage, four MZIs in each.
  mzi_heaters: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20]
  ring_heaters: [21, 22, 23, 24, 25, 26, 27, 28]
  input_switch: [1, 2, 3, 4, 5, 6, 7, 8]
  output_switch: [1, 2, 3, 4, 5, 6, 7, 8]
  meter: [1, 2, 3, 4, 5, 6, 7, 8]
  tap_db: 10                  # nominal loss of the taps that feed the meter

rf:
  groups:                     # which AWG channel drives which rings
    - {awg_channel: 1, rings: [1, 2, 3, 4, 5, 6, 7, 8]}
  test_tone_v: 0.04           # safe to try before the RF gain is known
  # A phase modulator between the laser and the chip lets `synfab measure` find phases.
  # probe: {awg_channel: 4, tone_v: 0.2}

laser_power_dbm: 6

# No write passes these. They suit the simulated chip: put in your own chip's.
limits:
  heater_mw: 90               # each heater
  heater_least_ohm: 450       # powers are reckoned at this resistance
  heaters_total_mw: 1800
  heater_step_mw: 30          # the most that one write changes one heater
  heater_slew_mw_per_s: 500
  rf_peak_v: 0.45             # at the AWG's output, before any amplifier
  laser_dbm: 10

timing:
  settle_s: 0.1               # after the heaters change
  meter_averaging_s: 0.001
  retries: 6                  # after a fault, with waits that double from 0.25 s

# Without a drive, synfab designs the one that blocks least.
# drive: {j_ghz: [0.222, 0.101, 0], phase_rad: [0, 1.5708, 0]}

routing:
  threshold_db: -6            # least power that a ring must deliver
  # max_conversions: 4        # for each ring
  # min_signal_to_crosstalk_db: 10

calibration:
  max_age_h: {heaters: 720, mzis: 168, resonances: 1, rings: 168, rf: 24, smatrix: 24}
