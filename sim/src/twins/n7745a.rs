//! Keysight N7745A eight-port power meter. A log blocks settings, and holds no data.

use super::Dice;
use super::scpi::{Call, Command, DBM, Device, Done, ErrorCode, NANOMETRES, Units};
use crate::chip::{LIGHT_NM_GHZ, decibels, power_left};
use crate::lab::Lab;
use crate::unit::Place;

const PORTS: usize = 8;
const SECONDS: &Units = &[("", 1.0), ("S", 1.0), ("MS", 1e-3), ("US", 1e-6)];
const READING_S: f64 = 0.005;
/// 0.005 dB.
const RELATIVE_NOISE: f64 = 0.00115;
/// −80 dBm, when averaging for a millisecond.
const FLOOR_W: f64 = 1e-11;
/// −200 dBm.
const TOO_DIM_W: f64 = 1e-23;
const OVER_RANGE: f64 = f32::MAX as f64;
/// How far a range reads above its name.
const HEADROOM_DB: f64 = 3.0;
const RESPONSE_DB_PER_NM: f64 = 0.003;

const FUNCTIONS: [&str; 3] = ["LOGGing", "STABility", "MINMax"];
const TRIGGERS: [&str; 3] = ["IGNore", "SMEasure", "CMEasure"];

#[derive(Clone, Copy)]
struct Sensor {
    offset_db: f64,
    /// These two are remembered, and do nothing to a reading.
    relative: bool,
    trigger: usize,
    function: Option<usize>,
    wavelength_nm: f64,
    in_watts: bool,
    averaging_s: f64,
    auto_range: bool,
    range_dbm: f64,
    continuous: bool,
    last_w: f64,
}

pub struct N7745a {
    place: Place,
    /// The guide has every block in watts, and an N7745C was seen to differ.
    block_follows_unit: bool,
    sensors: [Sensor; PORTS],
}

impl N7745a {
    pub fn new(place: Place) -> Self {
        let sensor = Sensor {
            offset_db: 0.0,
            relative: false,
            trigger: 0,
            function: None,
            wavelength_nm: 1550.0,
            in_watts: false,
            averaging_s: 0.1,
            auto_range: true,
            range_dbm: 10.0,
            continuous: false,
            last_w: TOO_DIM_W,
        };
        Self {
            place,
            block_follows_unit: false,
            sensors: [sensor; PORTS],
        }
    }

    fn sensor(&mut self, call: &Call) -> Done<&mut Sensor> {
        Ok(&mut self.sensors[call.suffix(1..=PORTS)?])
    }

    /// The sensor, unless a function keeps its settings from changing.
    fn idle(&mut self, call: &Call) -> Done<&mut Sensor> {
        let sensor = self.sensor(call)?;
        match sensor.function {
            Some(_) => Err(ErrorCode::Custom(-284, b"Function currently running")),
            None => Ok(sensor),
        }
    }

    /// Takes the light in the middle of the averaging time.
    fn measure(&mut self, ports: std::ops::Range<usize>, lab: &mut Lab) {
        let sensors = &mut self.sensors[ports.clone()];
        let averaging_s = sensors.iter().map(|s| s.averaging_s).fold(0.0, f64::max);
        lab.clock.advance(averaging_s / 2.0);
        let light_mw = lab.at_meter_mw();
        let light_nm = LIGHT_NM_GHZ / lab.laser_dial_ghz();
        lab.clock.advance(averaging_s / 2.0 + READING_S);
        for (sensor, port) in sensors.iter_mut().zip(ports) {
            let number = self.place.numbers.clone().nth(port);
            let light_mw = number.and_then(|it| light_mw.get(it)).unwrap_or(&0.0);
            let response = power_left(RESPONSE_DB_PER_NM * (sensor.wavelength_nm - light_nm));
            let watts = light_mw / 1e3 * response * (1.0 + lab.noise(RELATIVE_NOISE))
                + lab.noise(FLOOR_W * (1e-3 / sensor.averaging_s).sqrt());
            let range_dbm = if sensor.auto_range {
                10.0
            } else {
                sensor.range_dbm
            };
            sensor.last_w = match decibels(watts * 1e3) > range_dbm + HEADROOM_DB {
                true => OVER_RANGE,
                false => (watts * power_left(sensor.offset_db)).max(TOO_DIM_W),
            };
        }
    }

    fn say_one(&mut self, fresh: bool, call: &mut Call) -> Done {
        let port = call.suffix(1..=PORTS)?;
        if fresh || self.sensors[port].continuous {
            self.measure(port..port + 1, call.lab);
        }
        let sensor = self.sensors[port];
        call.say_real(match sensor.in_watts || sensor.last_w == OVER_RANGE {
            true => sensor.last_w,
            false => decibels(sensor.last_w * 1e3),
        })
    }
}

impl Device for N7745a {
    const COMMANDS: &'static [Command<Self>] = &[
        (":READ:POWer:ALL?", |t, c| {
            t.measure(0..PORTS, c.lab);
            let value = |s: &Sensor| match t.block_follows_unit && !s.in_watts {
                true => decibels(s.last_w * 1e3) as f32,
                false => s.last_w as f32,
            };
            c.say_block(t.sensors.iter().flat_map(|s| value(s).to_le_bytes()))
        }),
        ("*IDN?", |t, c| {
            let unit = 7745 + 10_000 * t.place.nth;
            c.say(format_args!(
                "Keysight Technologies,N7745A,SIM{unit:07},V1.0"
            ))
        }),
        (":READ#[:CHANnel]:POWer?", |t, c| t.say_one(true, c)),
        (":FETCh#[:CHANnel]:POWer?", |t, c| t.say_one(false, c)),
        (":INITiate#:CONTinuous <on>", |t, c| {
            t.idle(c)?.continuous = c.flag()?;
            Ok(())
        }),
        (":INITiate#:CONTinuous?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_flag(sensor.continuous)
        }),
        (":SENSe#:POWer:WAVelength <length>", |t, c| {
            t.idle(c)?.wavelength_nm = c.number(0, NANOMETRES, 1250.0..=1650.0)?;
            Ok(())
        }),
        (":SENSe#:POWer:WAVelength?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.wavelength_nm / 1e9)
        }),
        (":SENSe#:POWer:UNIT <unit>", |t, c| {
            t.idle(c)?.in_watts = c.choice(0, &["DBM", "Watt"])? == 1;
            Ok(())
        }),
        (":SENSe#:POWer:UNIT?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_signed(sensor.in_watts)
        }),
        (":SENSe#:POWer:ATIMe <time>", |t, c| {
            t.idle(c)?.averaging_s = c.number(0, SECONDS, 1e-6..=10.0)?;
            Ok(())
        }),
        (":SENSe#:POWer:ATIMe?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.averaging_s)
        }),
        (":SENSe#:POWer:RANGe:AUTO <on>", |t, c| {
            t.idle(c)?.auto_range = c.flag()?;
            Ok(())
        }),
        (":SENSe#:POWer:RANGe:AUTO?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_flag(sensor.auto_range)
        }),
        (":SENSe#:POWer:RANGe[:UPPer] <level>", |t, c| {
            let sensor = t.sensor(c)?;
            sensor.range_dbm = super::rounded(c.number(0, DBM, -30.0..=10.0)?, 10.0);
            sensor.auto_range = false;
            Ok(())
        }),
        (":SENSe#:POWer:RANGe[:UPPer]?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.range_dbm)
        }),
        (":SENSe#:CORRection <offset>", |t, c| {
            t.idle(c)?.offset_db = c.number(0, &[("", 1.0), ("DB", 1.0)], -200.0..=200.0)?;
            Ok(())
        }),
        (":SENSe#:CORRection?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.offset_db)
        }),
        (":SENSe#:POWer:REFerence:STATe <relative>", |t, c| {
            t.idle(c)?.relative = c.flag()?;
            Ok(())
        }),
        (":SENSe#:POWer:REFerence:STATe?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_flag(sensor.relative)
        }),
        (":TRIGger#:INPut <response>", |t, c| {
            t.idle(c)?.trigger = c.word(0, &TRIGGERS)?;
            Ok(())
        }),
        (":TRIGger#:INPut?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_word(TRIGGERS[sensor.trigger])
        }),
        (":SENSe#:FUNCtion:STATe <function>,<action>", |t, c| {
            let function = Some(c.word(0, &FUNCTIONS)?);
            match c.word(1, &["STOP", "STARt"])? {
                1 => t.idle(c)?.function = function,
                _ if t.sensor(c)?.function == function => t.sensor(c)?.function = None,
                _ => return Err(ErrorCode::Custom(-286, b"No function currently running")),
            }
            Ok(())
        }),
        (":SENSe#:FUNCtion:STATe?", |t, c| {
            let state = match t.sensor(c)?.function {
                None => "NONE,COMPLETE",
                Some(2) => "MINMAX,PROGRESS",
                Some(_) => "LOGGING_STABILITY,PROGRESS",
            };
            c.say(state)
        }),
    ];

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.block_follows_unit = dice.chance(0.5);
        let function = format!(":SENS#:FUNC:STAT {},STAR", dice.pick(&FUNCTIONS));
        let commands = [
            ":SENS#:CORR 3.5",
            ":SENS#:POW:REF:STAT 1",
            ":SENS#:POW:WAV 1310NM",
            ":SENS#:POW:RANG -30",
            ":SENS#:POW:ATIM 2",
            ":INIT#:CONT 1",
            ":TRIG#:INP SME",
            &function,
        ];
        let on_port = |port: usize| {
            let sent = dice.some_of(&commands).into_iter();
            sent.map(move |command| command.replace('#', &port.to_string()))
        };
        (1..=PORTS).flat_map(on_port).collect()
    }

    fn reset(&mut self, _: &mut Lab) {
        *self = Self::new(self.place.clone());
    }
}
