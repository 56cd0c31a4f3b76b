//! Keysight power meters: an N774x, or dual sensors in a mainframe.

use super::Dice;
use super::keysight_log::{FUNCTIONS, Log};
use super::scpi::{
    Call, Command, DBM, Device, Done, ErrorCode, Handler, NANOMETRES, Units, commands_of,
};
use crate::chip::{LIGHT_NM_GHZ, decibels, power_left};
use crate::lab::Lab;
use crate::unit::Place;

pub(super) const SECONDS: &Units = &[("", 1.0), ("S", 1.0), ("MS", 1e-3), ("US", 1e-6)];
const READING_S: f64 = 0.005;
const SLOT_READING_S: f64 = 0.03;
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

const TRIGGERS: [&str; 3] = ["IGNore", "SMEasure", "CMEasure"];

#[derive(Clone, Copy)]
pub(super) struct Sensor {
    /// Its slot and channel. An N774x counts each port as a slot.
    address: [usize; 2],
    offset_db: f64,
    /// Remembered, and does nothing to a reading.
    relative: bool,
    pub trigger: usize,
    pub log: Log,
    wavelength_nm: f64,
    in_watts: bool,
    pub averaging_s: f64,
    pub auto_range: bool,
    range_dbm: f64,
    continuous: bool,
    last_w: f64,
}

pub struct KeysightMeter {
    place: Place,
    /// `None` in a mainframe.
    model: Option<&'static str>,
    /// Whether its mainframe holds the laser.
    pub(super) beside_laser: bool,
    /// The guide has every block in watts, and an N7745C was seen to differ.
    block_follows_unit: bool,
    pub(super) sensors: Vec<Sensor>,
}

impl Sensor {
    fn new(address: [usize; 2]) -> Self {
        Self {
            address,
            offset_db: 0.0,
            relative: false,
            trigger: 0,
            log: Log::default(),
            wavelength_nm: 1550.0,
            in_watts: false,
            averaging_s: 0.1,
            auto_range: true,
            range_dbm: 10.0,
            continuous: false,
            last_w: TOO_DIM_W,
        }
    }
}

impl KeysightMeter {
    pub fn new(place: Place, model: &'static str, ports: usize) -> Self {
        Self {
            model: Some(model),
            sensors: (1..=ports).map(|port| Sensor::new([port, 1])).collect(),
            ..Self::in_slots(place, &[], false)
        }
    }

    pub fn in_slots(place: Place, slots: &[usize], beside_laser: bool) -> Self {
        let dual = |&slot: &usize| [1, 2].map(|channel| Sensor::new([slot, channel]));
        Self {
            place,
            model: None,
            beside_laser,
            block_follows_unit: false,
            sensors: slots.iter().flat_map(dual).collect(),
        }
    }

    pub(super) fn port(&self, call: &Call) -> Done<usize> {
        let found = self
            .sensors
            .iter()
            .position(|it| call.suffixes == it.address);
        found.ok_or(ErrorCode::HeaderSuffixOutOfRange)
    }

    /// The first channel of a port's sensor, which times, triggers and logs for both.
    pub(super) fn leader(&self, port: usize) -> Sensor {
        self.sensors[port + 1 - self.sensors[port].address[1]]
    }

    fn sensor(&mut self, call: &Call) -> Done<&mut Sensor> {
        let port = self.port(call)?;
        Ok(&mut self.sensors[port])
    }

    /// The sensor, unless a function keeps its settings from changing.
    fn idle(&mut self, call: &Call) -> Done<&mut Sensor> {
        match self.leader(self.port(call)?).log.function {
            Some(_) => Err(ErrorCode::Custom(-284, b"Function currently running")),
            None => self.sensor(call),
        }
    }

    /// The sensor, unless it is a second channel.
    pub(super) fn leading(&mut self, call: &Call) -> Done<&mut Sensor> {
        match self.sensor(call)? {
            sensor if sensor.address[1] == 1 => Ok(sensor),
            _ => Err(ErrorCode::Custom(
                -306,
                b"Channel doesn't support this command",
            )),
        }
    }

    pub(super) fn idle_leading(&mut self, call: &Call) -> Done<&mut Sensor> {
        self.leading(call)?;
        self.idle(call)
    }

    /// What a port makes of the powers at all meters' ports.
    pub(super) fn watts(&self, port: usize, light_mw: &[f64], lab: &mut Lab) -> f64 {
        let (sensor, leader) = (self.sensors[port], self.leader(port));
        let number = self.place.numbers.clone().nth(port);
        let light_mw = number.and_then(|it| light_mw.get(it)).unwrap_or(&0.0);
        let light_nm = LIGHT_NM_GHZ / lab.laser_dial_ghz();
        let response = power_left(RESPONSE_DB_PER_NM * (sensor.wavelength_nm - light_nm));
        let watts = light_mw / 1e3 * response * (1.0 + lab.noise(RELATIVE_NOISE))
            + lab.noise(FLOOR_W * (1e-3 / leader.averaging_s).sqrt());
        let range_dbm = if leader.auto_range {
            10.0
        } else {
            sensor.range_dbm
        };
        match decibels(watts * 1e3) > range_dbm + HEADROOM_DB {
            true => OVER_RANGE,
            false => (watts * power_left(sensor.offset_db)).max(TOO_DIM_W),
        }
    }

    /// Takes the light in the middle of the averaging time.
    fn measure(&mut self, ports: std::ops::Range<usize>, lab: &mut Lab) {
        let averaging_s = ports
            .clone()
            .map(|it| self.leader(it).averaging_s)
            .fold(0.0, f64::max);
        lab.clock.advance(averaging_s / 2.0);
        let light_mw = lab.at_meter_mw();
        lab.clock
            .advance(averaging_s / 2.0 + self.model.map_or(SLOT_READING_S, |_| READING_S));
        for port in ports {
            self.sensors[port].last_w = self.watts(port, &light_mw, lab);
        }
    }

    fn say_one(&mut self, fresh: bool, call: &mut Call) -> Done {
        let port = self.port(call)?;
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

impl Device for KeysightMeter {
    const COMMANDS: &'static [Command<Self>] = &[
        (":READ:POWer:ALL?", |t, c| {
            t.measure(0..t.sensors.len(), c.lab);
            let value = |s: &Sensor| match t.block_follows_unit && !s.in_watts {
                true => decibels(s.last_w * 1e3) as f32,
                false => s.last_w as f32,
            };
            c.say_block(t.sensors.iter().flat_map(|s| value(s).to_le_bytes()))
        }),
        (":READ:POWer:ALL:CONFig?", |t, c| {
            let numbers = t.sensors.iter().flat_map(|it| it.address);
            c.say_block(numbers.flat_map(|it| (it as u16).to_le_bytes()))
        }),
        ("*IDN?", |t, c| {
            let unit = 7745 + 10_000 * t.place.nth;
            c.say(format_args!(
                "Keysight Technologies,{},SIM{unit:07},V1.0",
                t.model.unwrap_or_default()
            ))
        }),
        (":READ#[:CHANnel#]:POWer?", |t, c| t.say_one(true, c)),
        (":FETCh#[:CHANnel#]:POWer?", |t, c| t.say_one(false, c)),
        (":INITiate#[:CHANnel#]:CONTinuous <on>", |t, c| {
            t.idle_leading(c)?.continuous = c.flag()?;
            Ok(())
        }),
        (":INITiate#[:CHANnel#]:CONTinuous?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_flag(sensor.continuous)
        }),
        (":SENSe#[:CHANnel#]:POWer:WAVelength <length>", |t, c| {
            t.idle(c)?.wavelength_nm = c.number(0, NANOMETRES, 1250.0..=1650.0)?;
            Ok(())
        }),
        (":SENSe#[:CHANnel#]:POWer:WAVelength?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.wavelength_nm / 1e9)
        }),
        (":SENSe#[:CHANnel#]:POWer:UNIT <unit>", |t, c| {
            t.idle(c)?.in_watts = c.choice(0, &["DBM", "Watt"])? == 1;
            Ok(())
        }),
        (":SENSe#[:CHANnel#]:POWer:UNIT?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_signed(sensor.in_watts)
        }),
        (":SENSe#[:CHANnel#]:POWer:ATIMe <time>", |t, c| {
            t.idle_leading(c)?.averaging_s = c.number(0, SECONDS, 1e-6..=10.0)?;
            Ok(())
        }),
        (":SENSe#[:CHANnel#]:POWer:ATIMe?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.averaging_s)
        }),
        (":SENSe#[:CHANnel#]:POWer:RANGe:AUTO <on>", |t, c| {
            t.idle_leading(c)?.auto_range = c.flag()?;
            Ok(())
        }),
        (":SENSe#[:CHANnel#]:POWer:RANGe:AUTO?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_flag(sensor.auto_range)
        }),
        (":SENSe#[:CHANnel#]:POWer:RANGe[:UPPer] <level>", |t, c| {
            let sensor = t.sensor(c)?;
            sensor.range_dbm = super::rounded(c.number(0, DBM, -30.0..=10.0)?, 10.0);
            sensor.auto_range = false;
            Ok(())
        }),
        (":SENSe#[:CHANnel#]:POWer:RANGe[:UPPer]?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.range_dbm)
        }),
        (":SENSe#[:CHANnel#]:CORRection <offset>", |t, c| {
            t.idle(c)?.offset_db = c.number(0, &[("", 1.0), ("DB", 1.0)], -200.0..=200.0)?;
            Ok(())
        }),
        (":SENSe#[:CHANnel#]:CORRection?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_real(sensor.offset_db)
        }),
        (
            ":SENSe#[:CHANnel#]:POWer:REFerence:STATe <relative>",
            |t, c| {
                t.idle(c)?.relative = c.flag()?;
                Ok(())
            },
        ),
        (":SENSe#[:CHANnel#]:POWer:REFerence:STATe?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_flag(sensor.relative)
        }),
        (":TRIGger#[:CHANnel#]:INPut <response>", |t, c| {
            t.idle_leading(c)?.trigger = c.word(0, &TRIGGERS)?;
            Ok(())
        }),
        (":TRIGger#[:CHANnel#]:INPut?", |t, c| {
            let sensor = *t.sensor(c)?;
            c.say_word(TRIGGERS[sensor.trigger])
        }),
    ];

    fn commands_of_parts() -> Vec<(&'static str, Handler<Self>)> {
        commands_of(super::keysight_log::COMMANDS, |meter| Some(meter)).collect()
    }

    fn last_user(&mut self, dice: &mut Dice, _: &mut Lab) -> Vec<String> {
        self.block_follows_unit = dice.chance(0.5) && self.model.is_some();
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
        let on_port = |sensor: &Sensor| {
            let [slot, channel] = sensor.address;
            let sent = dice.some_of(&commands).into_iter();
            sent.map(move |command| command.replace('#', &format!("{slot}:CHAN{channel}")))
        };
        self.sensors.iter().flat_map(on_port).collect()
    }

    fn reset(&mut self, _: &mut Lab) {
        self.block_follows_unit = false;
        self.sensors
            .iter_mut()
            .for_each(|it| *it = Sensor::new(it.address));
    }
}
