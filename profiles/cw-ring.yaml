# A synfab profile: one test ring, driven by a CW generator for each tone.
# A combiner joins them. The first gives its 10 MHz reference to the others.
#
# Save a copy (`synfab profile cw-ring > ring.yaml`), set the addresses and above all the
# limits, then run `synfab check --profile ring.yaml`. Channels count from 1.

version: 1
name: cw-ring
chip: cw-ring-1       # calibrations are kept under this name: change it when you change the ring
layout: single-ring

grid:
  first_channel_ghz: 193400   # without a heater, channel 1 is the resonance nearest to this
  fsr_ghz: 10                 # nominal; the true value is measured
  channels: 8
ring_loss_db: 1               # the ring's own loss, which cannot be told from the fibres'

# An address is host:port, a serial device, or a VISA resource such as GPIB0::1::INSTR.
# Any instrument also takes `serial_number`, to refuse another unit, and `timeout_s`.
instruments:
  awg:                        # at 1, 2 and 3 times the FSR; fewer give fewer tones
    - {model: n5183, address: tone-1.invalid:5025}   # or e8257d
    - {model: n5183, address: tone-2.invalid:5025}
    - {model: n5183, address: tone-3.invalid:5025}
  osa: {model: aq6370, address: osa.invalid:10001}
  laser: {model: tsl570, address: laser.invalid:5000}
  # heaters: {model: q8iv, address: /dev/serial/by-id/your-heater-driver}   # and `wiring`

# wiring:
#   ring_heaters: [1]         # the DAC's channel, counting from 1: Qontrol's V0 is 1

rf:
  groups:
    - {awg_channel: 1, rings: [1]}
  test_tone_v: 0.04           # safe to try before the RF gain is known

laser_power_dbm: 6

# No write passes these. They suit the simulated ring: put in your own ring's.
limits:
  heater_mw: 90
  heater_least_ohm: 450       # powers are reckoned at this resistance
  heaters_total_mw: 90
  heater_step_mw: 30          # the most that one write changes the heater
  heater_slew_mw_per_s: 500
  rf_peak_v: 0.45             # the sum of the generators' peaks into 50 Ω
  laser_dbm: 10

# Without a drive, synfab designs the one that blocks least.
# drive: {j_ghz: [0.222, 0.101, 0], phase_rad: [0, 1.5708, 0]}

routing:
  threshold_db: -6            # least power that the ring must deliver

store:
  keep_routine_days: 30       # the daemon deletes its own checks' older readings; remove to keep all
